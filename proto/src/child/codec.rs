//! The codec that the generated gRPC clients and servers use.
//!
//! It differs from `tonic_prost`'s in one way. That codec keeps only the text of a decoding error,
//! under the code `Internal`, which a broken connection can also have. This one keeps the
//! [`DecodeError`] as the status's source, so that a server can tell the two apart.

use std::marker::PhantomData;
use std::sync::Arc;

use prost::{DecodeError, Message};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder};
use tonic_prost::ProstEncoder;

/// Returns the status for a message that cannot be decoded, with `error` as its source.
pub(crate) fn decode_error_status(error: DecodeError) -> Status {
    let mut status = Status::internal(error.to_string());
    status.set_source(Arc::new(error));
    status
}

/// A protobuf codec that sends messages of type `E` and receives messages of type `D`.
#[derive(Default)]
pub(crate) struct ProtobufCodec<E, D>(PhantomData<(E, D)>);

impl<E: Message + 'static, D: Message + Default + 'static> Codec for ProtobufCodec<E, D> {
    type Encode = E;
    type Decode = D;
    type Encoder = ProstEncoder<E>;
    type Decoder = ProtobufDecoder<D>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::default()
    }

    fn decoder(&mut self) -> Self::Decoder {
        ProtobufDecoder(PhantomData)
    }
}

/// The decoding half of [`ProtobufCodec`].
pub(crate) struct ProtobufDecoder<D>(PhantomData<D>);

impl<D: Message + Default> Decoder for ProtobufDecoder<D> {
    type Item = D;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<D>, Status> {
        D::decode(bytes).map(Some).map_err(decode_error_status)
    }
}
