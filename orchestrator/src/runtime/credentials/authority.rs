//! Issues the TLS certificates of one run.

use anyhow::Result;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// A certificate authority for one run. Its private key never leaves memory.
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

    /// Issues a credential for `name`, as PEM: a certificate, its key and the authority's
    /// certificate. The certificate is valid for centuries, so that no host needs a correct clock.
    pub fn issue(&self, name: &str) -> Result<String> {
        let mut params = CertificateParams::new([name.into()])?;
        let key = KeyPair::generate()?;
        params.distinguished_name.push(DnType::CommonName, name);
        Ok(params.signed_by(&key, &self.0)?.pem() + &key.serialize_pem() + &self.0.pem())
    }
}
