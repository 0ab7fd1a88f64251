//! Writes a file of unknown length in bounded memory. It appears only when it is finished.

use std::sync::Arc;

use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt};
use ring::digest::{Context, SHA256};
use slotwise_resp::number::hexadecimal;
use tokio::task::JoinSet;

use crate::Error;

const PIECE_BYTES: usize = 8 << 20;
/// S3 takes 10,000 pieces, so those of a file beyond 40 GiB are bigger.
const SMALL_PIECES: usize = 5000;
const BIG_PIECE_BYTES: usize = 64 << 20;

pub struct Upload {
    store: Arc<dyn ObjectStore>,
    path: Path,
    digest: Context,
    piece: Vec<u8>,
    pieces: usize,
    /// Made when the first piece is full.
    multipart: Option<Box<dyn MultipartUpload>>,
    /// One piece travels while the next fills.
    sending: JoinSet<object_store::Result<()>>,
}

impl Upload {
    pub(super) fn new(store: Arc<dyn ObjectStore>, path: Path) -> Self {
        let digest = Context::new(&SHA256);
        Self { store, path, digest, piece: Vec::new(), pieces: 0, multipart: None, sending: JoinSet::new() }
    }

    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        self.digest.update(bytes);
        while !bytes.is_empty() {
            let full_bytes = if self.pieces < SMALL_PIECES { PIECE_BYTES } else { BIG_PIECE_BYTES };
            let room = full_bytes - self.piece.len();
            if room == 0 {
                self.send_piece().await?;
                continue;
            }
            let (fitting, rest) = bytes.split_at(room.min(bytes.len()));
            self.piece.reserve_exact(room);
            self.piece.extend_from_slice(fitting);
            bytes = rest;
        }
        Ok(())
    }

    /// Gives the file's SHA-256.
    pub async fn finish(mut self) -> Result<String, Error> {
        if self.multipart.is_some() {
            self.send_piece().await?;
            self.await_sent().await?;
        }
        match &mut self.multipart {
            Some(multipart) => multipart.complete().await?,
            None => self.store.put(&self.path, std::mem::take(&mut self.piece).into()).await?,
        };
        self.multipart = None;
        Ok(hexadecimal(self.digest.clone().finish().as_ref()))
    }

    async fn send_piece(&mut self) -> Result<(), Error> {
        self.await_sent().await?;
        let multipart = match self.multipart.take() {
            Some(multipart) => multipart,
            None => self.store.put_multipart(&self.path).await?,
        };
        self.sending.spawn(self.multipart.insert(multipart).put_part(std::mem::take(&mut self.piece).into()));
        self.pieces += 1;
        Ok(())
    }

    async fn await_sent(&mut self) -> Result<(), object_store::Error> {
        self.sending.join_next().await.unwrap_or(Ok(Ok(())))?
    }
}

impl Drop for Upload {
    /// S3 keeps the pieces of an abandoned upload, and charges for them.
    fn drop(&mut self) {
        if let (Some(mut multipart), Ok(runtime)) = (self.multipart.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn(async move { multipart.abort().await });
        }
    }
}
