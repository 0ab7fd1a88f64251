//! Sending a snapshot to a replica that may be slower than the writes that it holds up.
//!
//! Pieces normally wait for the socket. While writers are being slowed for the snapshot's sake, pieces go to a file
//! instead, and the socket gets them from there in their turn.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use super::spool::{Spool, Stretch};
use crate::node::Node;
use crate::persistence::Image;

const PIECES_IN_MEMORY: usize = 4;
const CONGESTION_POLL: Duration = Duration::from_millis(1);

enum Piece {
    Held(Vec<u8>),
    Spooled(Stretch),
}

pub(super) fn stream_snapshot(node: &Node, image: Image, socket: &mut (impl Write + Send)) -> io::Result<()> {
    let ((pieces, queue), (returned, buffers)) = (mpsc::channel(), mpsc::channel());
    (0..PIECES_IN_MEMORY).for_each(|_| drop(returned.send(Vec::new())));
    std::thread::scope(|scope| {
        let sender = std::thread::Builder::new().spawn_scoped(scope, move || send(queue, returned, socket))?;
        // Once the disk has no room to spare, pieces must wait after all.
        let mut spool = Some(Spool::default());
        let walked = image.write(move |bytes| {
            let piece = loop {
                let may_spool = node.keyspace.is_congested() && spool.is_some();
                match buffers.recv_timeout(if may_spool { Duration::ZERO } else { CONGESTION_POLL }) {
                    Ok(mut buffer) => {
                        bytes.clone_into(&mut buffer);
                        break Piece::Held(buffer);
                    }
                    Err(RecvTimeoutError::Disconnected) => return Err(io::ErrorKind::BrokenPipe.into()),
                    Err(RecvTimeoutError::Timeout) if may_spool => {
                        match spool.as_mut().map(|spool| spool.append(bytes)) {
                            Some(Ok(stretch)) => break Piece::Spooled(stretch),
                            _ => spool = None,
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
            Piece::Spooled(stretch) => {
                let mut buffer = Vec::new();
                stretch.read_into(&mut buffer)?;
                socket.write_all(&buffer)?;
            }
        }
    }
    Ok(())
}
