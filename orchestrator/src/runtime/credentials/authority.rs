//! The certificates of one run. The authority's own key never leaves memory.

use anyhow::Result;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new() -> Result<Self> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(
            DnType::CommonName,
            format!("hoplab run {}", crate::runtime::credentials::secret::token()?),
        );
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        Ok(Self(CertifiedIssuer::self_signed(params, KeyPair::generate()?)?))
    }

    /// A credential, as PEM. Its dates span centuries, so that no host needs the right time.
    pub fn issue(&self, name: &str) -> Result<String> {
        let (mut params, key) = (CertificateParams::new([name.into()])?, KeyPair::generate()?);
        params.distinguished_name.push(DnType::CommonName, name);
        Ok(params.signed_by(&key, &self.0)?.pem() + &key.serialize_pem() + &self.0.pem())
    }
}
