//! Loads a study, expands it into variants, and checks each variant as a topology.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde_json::Value as Json;

use super::metric::{self, Metric};
use super::spec::{Plot, Spec};
use crate::common::format::file_name;
use crate::error::InputError;
use crate::results::expect;
use crate::sim;
use crate::topology::catalog::{STUDIES, TOPOLOGIES};
use crate::topology::yaml::{Locations, Node, Value};
use crate::topology::{self, Overrides, Plan};

const MAX_RUNS: usize = 100_000;
/// The most variants that are all checked before the first run.
const MAX_CHECKED: usize = 1_000;
/// The names that an axis cannot have: the other columns of `results.csv`, and the plots' `time`.
const RESERVED: [&str; 7] = ["metric", "n", "mean", "sd", "ci95_low", "ci95_high", "time"];

/// Which study to load, and the changes that the command line makes to it.
pub struct StudyOptions {
    /// A study file, or the name of a built-in study.
    pub study: String,
    /// A topology to use in place of the study's own.
    pub topology: Option<String>,
    pub overrides: Overrides,
    /// Use the seeds from 1 to this number in place of the study's own.
    pub seeds: Option<u64>,
}

pub struct Study {
    pub name: String,
    pub document: Node,
    pub locations: Locations,
    pub axes: Vec<String>,
    pub variants: Vec<Variant>,
    pub seeds: Vec<u64>,
    pub metrics: IndexMap<String, Metric>,
    pub plots: IndexMap<String, Plot>,
    file: PathBuf,
    /// The topology before any axis has changed it.
    base: Node,
    /// For each axis, its choices.
    choices: Vec<Vec<Choice>>,
    overrides: Overrides,
}

pub struct Variant {
    /// The label of the variant's choice on each axis.
    pub labels: Vec<String>,
}

/// One choice on an axis: its label, and the changes that it makes to the topology.
type Choice = (String, Node);

impl Study {
    pub fn load(options: &StudyOptions) -> Result<Self, InputError> {
        let mut document = STUDIES.read(Path::new(""), &options.study)?;
        for metric in document.get_mut("metrics").into_iter().flat_map(Node::values_mut) {
            metric.expand_shorthand("figure");
        }
        let spec: Spec = document.typed()?;
        let locations = Locations::of(&document);
        let path = Path::new(&options.study);
        let folder = path.parent().filter(|_| path.is_file()).unwrap_or(Path::new(""));
        let mut base = match &options.topology {
            Some(topology) => TOPOLOGIES.read(Path::new(""), topology)?,
            None => TOPOLOGIES
                .read(folder, &spec.topology)
                .map_err(|problem| locations.locate("topology", problem))?,
        };
        document.get("set").map_or(Ok(()), |changes| base.set_all(changes))?;

        let seeds = seeds(options, &spec, &document, &locations)?;
        let (axes, choices): (_, Vec<_>) = axes(&document, &locations)?.into_iter().unzip();
        let count = choices.iter().fold(1, |count, axis| axis.len().saturating_mul(count));
        let problem = format!("and `seeds` make more than the limit of {MAX_RUNS} runs");
        locations.require(count.saturating_mul(seeds.len()) <= MAX_RUNS, "variants", problem)?;
        let variant = |index| Variant {
            labels: chosen(&choices, index).map(|(label, _)| label.clone()).collect(),
        };
        let variants = (0..count).map(variant).collect();

        let mut study = Self {
            name: spec
                .name
                .unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into()),
            document,
            locations,
            axes,
            base,
            choices,
            overrides: options.overrides.clone(),
            variants,
            seeds,
            metrics: spec.metrics,
            plots: spec.plots,
            file: options.topology.as_ref().map_or(folder.join(spec.topology), Into::into),
        };
        study.check()?;
        Ok(study)
    }

    /// The variant's index and the seed of every run, in the order in which the runs are started.
    pub fn runs(&self) -> impl Iterator<Item = (usize, u64)> {
        let variants = 0..self.variants.len();
        self.seeds
            .iter()
            .flat_map(move |&seed| variants.clone().map(move |variant| (variant, seed)))
    }

    /// The name of the directory that holds the runs of the variant with index `variant`.
    pub fn directory_name(&self, variant: usize) -> String {
        file_name(&format!("{variant:03} {}", self.variants[variant].labels.join(" ")))
    }

    /// The indices of the variants that are checked before the first run. In a very large study,
    /// those are only enough to have every choice of every axis once.
    pub fn checked_variants(&self) -> Vec<usize> {
        if self.variants.len() <= MAX_CHECKED {
            return (0..self.variants.len()).collect();
        }
        let variant = |step: usize| {
            self.choices.iter().fold(0, |index, axis| index * axis.len() + step % axis.len())
        };
        let longest = self.choices.iter().map(Vec::len).max().unwrap_or(1);
        (0..longest).step_by(longest.div_ceil(MAX_CHECKED)).map(variant).collect()
    }

    /// The plan for one run of the variant with index `variant`.
    pub fn plan(&self, variant: usize, seed: u64) -> Result<Plan, InputError> {
        topology::expand(&self.resolve(variant, seed)?, None)
    }

    /// The resolved topology for one run of the variant with index `variant`.
    pub fn resolve(&self, variant: usize, seed: u64) -> Result<Node, InputError> {
        let mut document = self.base.clone();
        for (_, changes) in chosen(&self.choices, variant) {
            document.set_all(changes)?;
        }
        topology::apply(&mut document, &self.overrides)?;
        document.set(&format!("seed={seed}"))?;
        topology::resolve(document, &self.file)
    }

    /// Checks the variants and the metrics, so that a mistake is reported before the first run.
    /// Also chooses the default metrics if the study has none.
    fn check(&mut self) -> Result<(), InputError> {
        let mut blank_summaries = Vec::new();
        let mut warnings = BTreeSet::new();
        for variant in self.checked_variants() {
            let plan = self.plan(variant, self.seeds[0])?;
            sim::check(&plan)?;
            expect::validate(&plan)?;
            warnings.extend(topology::warnings(&plan));
            blank_summaries.push(expect::blank(&plan));
        }
        for warning in warnings.iter() {
            tracing::warn!("{warning}");
        }
        if self.metrics.is_empty() {
            for blank in blank_summaries.iter() {
                Metric::defaults(blank, &mut self.metrics);
            }
        }
        for (name, metric) in &self.metrics {
            let locate = |problem| self.locations.locate_key("metrics", name, problem);
            let [pattern] = metric.patterns().collect::<Vec<_>>()[..] else {
                return Err(locate(InputError::new(format!(
                    "`{name}` needs exactly one of figure, sum and mean"
                ))));
            };
            let is_figure = |value: &&Json| value.is_number() || value.is_null();
            if metric.figure.as_ref().is_some_and(|path| path.contains('*')) {
                return Err(locate(
                    InputError::new(format!("`{pattern}` can match several figures"))
                        .help("use `sum` or `mean` to combine them"),
                ));
            }
            if !blank_summaries
                .iter()
                .any(|blank| metric::select(blank, pattern).iter().any(is_figure))
            {
                let hint = expect::figure(&blank_summaries[0], pattern)
                    .err()
                    .filter(|_| !pattern.contains('*'));
                return Err(locate(hint.unwrap_or_else(|| {
                    InputError::new(format!("`{pattern}` matches no number in a run's summary"))
                })));
            }
        }
        Ok(())
    }
}

/// The choice on each axis of the variant with index `variant`. The last axis changes fastest.
fn chosen(axes: &[Vec<Choice>], variant: usize) -> impl Iterator<Item = &Choice> {
    let mut stride: usize = axes.iter().map(Vec::len).product();
    axes.iter().map(move |axis| {
        stride /= axis.len();
        &axis[variant / stride % axis.len()]
    })
}

/// The seeds to run. `--seed` takes precedence over `--seeds`, and both over the study's `seeds`,
/// which is a list of seeds or a count N that stands for the seeds 1 to N.
fn seeds(
    options: &StudyOptions,
    spec: &Spec,
    document: &Node,
    locations: &Locations,
) -> Result<Vec<u64>, InputError> {
    let count = match (
        options.overrides.seed,
        options.seeds,
        document.get("seeds").filter(|_| spec.seeds.is_some()),
    ) {
        (Some(seed), ..) => return Ok(vec![seed]),
        (_, Some(count), _) => count,
        (.., Some(list @ Node { value: Value::List(_), .. })) => {
            let seeds: Vec<u64> = list.typed()?;
            let is_valid = !seeds.is_empty() && BTreeSet::from_iter(&seeds).len() == seeds.len();
            locations.require(
                is_valid,
                "seeds",
                "must list at least one seed, and no seed twice",
            )?;
            return Ok(seeds);
        }
        (.., Some(count)) => count.typed()?,
        (.., None) => 1,
    };
    locations.require(
        (1..=MAX_RUNS as u64).contains(&count),
        "seeds",
        format!("must be from 1 to {MAX_RUNS}"),
    )?;
    Ok((1..=count).collect())
}

/// Reads `variants`, and returns the name and the choices of each axis.
fn axes(document: &Node, locations: &Locations) -> Result<Vec<(String, Vec<Choice>)>, InputError> {
    let mut axes = Vec::new();
    for (name, axis) in document.get("variants").into_iter().flat_map(Node::entries) {
        let choices: Vec<Choice> = match &axis.value {
            // An axis that is a list of values is named after the key that it changes.
            Value::List(values) => values
                .iter()
                .map(|value| {
                    (
                        value.text().map_or_else(|| value.to_flow(), Into::into),
                        Node::single(name, value),
                    )
                })
                .collect(),
            _ => axis.entries().map(|(label, changes)| (label.clone(), changes.clone())).collect(),
        };
        let labels: BTreeSet<_> = choices.iter().map(|choice| &choice.0).collect();
        let problem = if choices.is_empty() || labels.len() < choices.len() {
            InputError::new(format!("the axis `{name}` needs at least one choice, and no choice twice"))
                .help("write `path.to.key: [value, ...]`, or `name: { label: { path.to.key: value }, ... }`")
        } else if RESERVED.contains(&name.as_str()) {
            InputError::new(format!("an axis cannot be called `{name}`"))
        } else {
            axes.push((name.clone(), choices));
            continue;
        };
        return Err(locations.locate_key("variants", name, problem));
    }
    Ok(axes)
}
