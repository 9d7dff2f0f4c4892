//! `hoplab bench`: what the benchmarks of `docs/performance.md` cost on this host. Each is a run of
//! this executable, one after the other.

mod cases;
pub mod chatter;
mod measure;

use std::io::Write;

use anyhow::Result;

use crate::cli::BenchArgs;
use crate::yaml::Problem;
use cases::CASES;
use measure::Bench;

pub fn bench(args: &BenchArgs, out: &mut impl Write) -> Result<()> {
    if let Some(name) = args.cases.iter().find(|name| CASES.iter().all(|case| case.name != *name)) {
        return Err(Problem::unknown("benchmark", name, CASES.iter().map(|case| case.name)).into());
    }
    let mut bench = Bench::new(args)?;
    for case in CASES
        .iter()
        .filter(|case| args.cases.is_empty() || args.cases.iter().any(|name| name == case.name))
    {
        writeln!(out, "{}: {}", case.name, case.about)?;
        match (case.run)(&mut bench) {
            Ok(lines) => lines.iter().try_for_each(|line| writeln!(out, "  {line}"))?,
            Err(error) if args.cases.is_empty() => writeln!(out, "  not run: {error:#}")?,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
