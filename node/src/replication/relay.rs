//! Sending a snapshot to a replica that may be slower than the writes that it holds up.
//!
//! Pieces normally wait for the socket. While writers are being slowed for the snapshot's sake, pieces go to a file
//! instead, and the socket gets them from there in their turn.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use crate::node::Node;
use crate::persistence::{Image, spool_file};

const PIECES_IN_MEMORY: usize = 4;
const CONGESTION_POLL: Duration = Duration::from_millis(1);

enum Piece {
    Held(Vec<u8>),
    Spooled { file: Arc<File>, offset: u64, length: usize },
}

pub(super) fn relay(node: &Node, image: Image, socket: &mut (impl Write + Send)) -> io::Result<()> {
    let ((pieces, queue), (returned, buffers)) = (mpsc::channel(), mpsc::channel());
    (0..PIECES_IN_MEMORY).for_each(|_| drop(returned.send(Vec::new())));
    std::thread::scope(|scope| {
        let sender = std::thread::Builder::new().spawn_scoped(scope, move || send(queue, returned, socket))?;
        let mut spool = Spool::default();
        let walked = image.write(move |bytes| {
            let piece = loop {
                let may_spool = node.keyspace.is_congested() && !spool.has_failed;
                match buffers.recv_timeout(if may_spool { Duration::ZERO } else { CONGESTION_POLL }) {
                    Ok(mut buffer) => {
                        bytes.clone_into(&mut buffer);
                        break Piece::Held(buffer);
                    }
                    Err(RecvTimeoutError::Disconnected) => return Err(io::ErrorKind::BrokenPipe.into()),
                    Err(RecvTimeoutError::Timeout) if may_spool => {
                        if let Some(piece) = spool.add(bytes) {
                            break piece;
                        }
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                }
            };
            pieces.send(piece).map_err(|_| io::ErrorKind::BrokenPipe.into())
        });
        sender.join().expect("a panic ends the process").and(walked)
    })
}

fn send(queue: Receiver<Piece>, returned: Sender<Vec<u8>>, socket: &mut impl Write) -> io::Result<()> {
    for piece in queue {
        match piece {
            Piece::Held(buffer) => socket.write_all(&buffer).map(|()| drop(returned.send(buffer)))?,
            Piece::Spooled { file, offset, length } => {
                let mut buffer = vec![0; length];
                file.read_exact_at(&mut buffer, offset)?;
                socket.write_all(&buffer)?;
            }
        }
    }
    Ok(())
}

#[derive(Default)]
struct Spool {
    file: Option<Arc<File>>,
    length: u64,
    has_failed: bool,
}

impl Spool {
    /// `None` if the disk has no room to spare, and the piece must wait after all.
    fn add(&mut self, bytes: &[u8]) -> Option<Piece> {
        let piece = self.write(bytes).ok();
        self.has_failed = piece.is_none();
        piece
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<Piece> {
        let file = self.file.take().map_or_else(|| spool_file().map(Arc::new), Ok)?;
        // The append-only file needs the same disk.
        if crate::process::free_space(&file)? < self.length {
            return Err(io::ErrorKind::StorageFull.into());
        }
        file.write_all_at(bytes, self.length)?;
        let piece = Piece::Spooled { file: Arc::clone(&file), offset: self.length, length: bytes.len() };
        (self.file, self.length) = (Some(file), self.length + bytes.len() as u64);
        Ok(piece)
    }
}
