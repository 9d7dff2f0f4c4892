//! Ties a command on a node to the `hoplab exec` that started it, so that ending the one ends the
//! other, with all that it has started.
//!
//! Nothing can catch SIGKILL, and a container engine passes no signal on to a command. So the
//! command's parent is a *minder* on the node, `hoplab node-exec`, which is connected to `hoplab
//! exec` by a Unix socket. Each byte on it is a signal for the command, and the connection's end
//! says that `hoplab exec` has been killed.

use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hoplab_proto::internal::process_tree::descendants;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, setpgid};

use super::sandbox::CANNOT_RUN;

/// The signals that `hoplab exec` passes on.
const FORWARDED: [Signal; 6] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
];
/// How long a command's processes have to exit after SIGTERM, before they get SIGKILL.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);
/// How often SIGKILL is repeated, for the processes that were forked meanwhile.
const KILL_INTERVAL: Duration = Duration::from_millis(20);
/// How long SIGKILL is repeated. A process of another user may be beyond the minder's reach.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);

/// The end of the connection that `hoplab exec` holds. Dropping the value removes its socket.
pub struct Tether {
    listener: UnixListener,
    socket: PathBuf,
}

/// Blocks SIGCHLD and `signals`, and returns a descriptor from which they can be read. Call this
/// after starting a child, which would otherwise inherit the blocking.
fn intercept(signals: impl IntoIterator<Item = Signal>) -> nix::Result<SignalFd> {
    let set = SigSet::from_iter(signals.into_iter().chain([Signal::SIGCHLD]));
    set.thread_block()?;
    SignalFd::with_flags(&set, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
}

/// Waits until one of `descriptors` can be read, or until `deadline`.
fn wait_for<'a>(
    descriptors: impl IntoIterator<Item = BorrowedFd<'a>>,
    deadline: Option<Instant>,
) -> nix::Result<()> {
    let mut polled =
        Vec::from_iter(descriptors.into_iter().map(|it| PollFd::new(it, PollFlags::POLLIN)));
    let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    let timeout = left.and_then(|left| PollTimeout::try_from(left).ok());
    match poll(&mut polled, timeout.unwrap_or(PollTimeout::NONE)) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Ends this process as `signal` has ended its child, so that the caller sees the same status.
fn die_of(signal: i32) -> ExitCode {
    // The first process of a container cannot signal itself.
    if std::process::id() != 1 && setrlimit(Resource::RLIMIT_CORE, 0, 0).is_ok() {
        signal_hook::low_level::emulate_default_handler(signal).ok();
    }
    (128 + signal as u8).into()
}

impl Tether {
    /// Listens on a new socket in the lab's folder `sockets`.
    pub fn listen(sockets: &Path) -> Result<Self> {
        // The name is short, because the whole path of a socket is limited.
        let name = format!("x{:08x}", super::credentials::secret::random()? as u32);
        let socket = sockets.join(name);
        let listener = UnixListener::bind(&socket)
            .with_context(|| format!("cannot listen on {}", socket.display()))?;
        let tether = Self { listener, socket };
        tether.listener.set_nonblocking(true)?;
        // A container may run as any user. The folder keeps the host's other users out.
        std::fs::set_permissions(&tether.socket, PermissionsExt::from_mode(0o666))?;
        Ok(tether)
    }

    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// The arguments of `hoplab` that run a minder, which sees the socket in the folder `sockets`.
    /// The command follows them.
    pub fn minder_arguments(&self, sockets: &Path) -> [OsString; 3] {
        let socket = sockets.join(self.socket.file_name().unwrap_or_default());
        ["node-exec".into(), socket.into(), "--".into()]
    }

    /// Runs `launcher`, which is the minder or starts it, and passes signals on until it ends.
    /// Returns its status. With `shares_terminal`, the command gets the terminal's signals itself.
    pub fn run(self, launcher: &mut Command, shares_terminal: bool) -> Result<ExitCode> {
        let program = launcher.get_program().to_owned();
        let mut launcher = launcher.spawn().with_context(|| format!("cannot run {program:?}"))?;
        let signals = intercept(FORWARDED)?;
        let mut minder = None;
        let mut unsent = Vec::new();
        let status = loop {
            if let Some(status) = launcher.try_wait()? {
                break status;
            }
            let listener = minder.is_none().then(|| self.listener.as_fd());
            wait_for(listener.into_iter().chain([signals.as_fd()]), None)?;
            if minder.is_none()
                && let Ok((stream, _)) = self.listener.accept()
            {
                // Nothing is then left behind, even if this process is killed.
                std::fs::remove_file(&self.socket).ok();
                minder = Some(stream);
            }
            while let Some(signal) = signals.read_signal()? {
                let is_from_terminal = signal.ssi_code == nix::libc::SI_KERNEL;
                if signal.ssi_signo != Signal::SIGCHLD as u32
                    && !(shares_terminal && is_from_terminal)
                {
                    unsent.push(signal.ssi_signo as u8);
                }
            }
            if let Some(minder) = &mut minder {
                // This fails only if the command has ended.
                minder.write_all(&std::mem::take(&mut unsent)).ok();
            } else if let Some(&signal) = unsent.first() {
                // A minder that cannot connect does not start the command.
                drop(self);
                return Ok(die_of(signal.into()));
            }
        };
        drop(self);
        Ok(status.signal().map_or_else(|| (status.code().unwrap_or(1) as u8).into(), die_of))
    }
}

impl Drop for Tether {
    fn drop(&mut self) {
        std::fs::remove_file(&self.socket).ok();
    }
}

/// The parent of a command on a node, and of every orphan among the command's descendants.
struct Minder {
    command: Pid,
    /// How the command has ended, once it has.
    status: Option<WaitStatus>,
    /// When all processes get SIGKILL, if they are being ended.
    kill_at: Option<Instant>,
}

impl Minder {
    /// Reaps the processes that have ended, and returns whether any are left.
    fn reap(&mut self) -> bool {
        loop {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::StillAlive) => return true,
                Ok(status) if status.pid() == Some(self.command) => self.status = Some(status),
                Ok(_) => {}
                Err(Errno::ECHILD) => return false,
                // nix has no name for a real-time signal, and so loses the status that has one.
                Err(_) if self.status.is_none() && kill(self.command, None).is_err() => {
                    self.status = Some(WaitStatus::Signaled(self.command, Signal::SIGKILL, false));
                }
                Err(_) => {}
            }
        }
    }

    /// Begins to end all processes, unless that has begun.
    fn terminate(&mut self) {
        if self.kill_at.is_none() {
            self.kill_at = Some(Instant::now() + STOP_TIMEOUT);
            signal_all(Signal::SIGTERM);
        }
    }

    fn pass_on(&mut self, signal: Signal) {
        if signal == Signal::SIGTERM {
            self.terminate();
        } else if self.status.is_none() {
            kill(self.command, signal).ok();
        }
    }

    /// Waits until the command has exited by itself, or else until all its processes have ended.
    fn watch(&mut self, tether: UnixStream, signals: &SignalFd) -> Result<()> {
        tether.set_nonblocking(true)?;
        let mut tether = Some(tether);
        loop {
            if let Some(stream) = &mut tether {
                let mut byte = [0];
                match stream.read(&mut byte) {
                    Ok(1) => self.pass_on(Signal::try_from(i32::from(byte[0]))?),
                    Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
                    _ => {
                        tether = None;
                        self.kill_at = Some(Instant::now());
                    }
                }
            }
            // The other signals are the terminal's, which the command has got too.
            while let Some(signal) = signals.read_signal()? {
                if signal.ssi_signo == Signal::SIGTERM as u32 {
                    self.terminate();
                }
            }
            if !self.reap() {
                return Ok(());
            }
            match self.status {
                // A command may start a daemon, which then stays until the lab ends.
                Some(WaitStatus::Exited(..)) if self.kill_at.is_none() => return Ok(()),
                Some(_) => self.terminate(),
                None => {}
            }
            let mut deadline = self.kill_at;
            if let Some(late) =
                self.kill_at.and_then(|at| Instant::now().checked_duration_since(at))
            {
                anyhow::ensure!(late < KILL_TIMEOUT, "cannot end all processes of the command");
                signal_all(Signal::SIGKILL);
                deadline = Some(Instant::now() + KILL_INTERVAL);
            }
            wait_for(tether.iter().map(AsFd::as_fd).chain([signals.as_fd()]), deadline)?;
        }
    }
}

fn signal_all(signal: Signal) {
    for id in descendants() {
        // The process may have ended since it was listed.
        kill(id, signal).ok();
    }
}

/// Runs `command` as its minder, for the `hoplab exec` that listens on `socket`. Returns the
/// command's status.
pub fn mind(socket: &Path, command: &[OsString]) -> Result<ExitCode> {
    let tether = UnixStream::connect(socket).context("`hoplab exec` has ended")?;
    nix::sys::prctl::set_child_subreaper(true)?;
    let child = match Command::new(&command[0]).args(&command[1..]).spawn() {
        Ok(child) => child,
        Err(error) => {
            tracing::error!("cannot run {:?}: {error}", command[0]);
            return Ok(CANNOT_RUN.into());
        }
    };
    let signals = intercept(FORWARDED.into_iter().chain([Signal::SIGTSTP, Signal::SIGTTOU]))?;
    // Leave the command's process group, so as to outlive a SIGKILL for all of that group. A
    // session's leader cannot, but nor does it share a group with `hoplab exec`.
    setpgid(Pid::from_raw(0), Pid::from_raw(0)).ok();
    let command = Pid::from_raw(child.id() as i32);
    let mut minder = Minder { command, status: None, kill_at: None };
    minder.watch(tether, &signals)?;
    Ok(match minder.status {
        Some(WaitStatus::Exited(_, code)) => (code as u8).into(),
        Some(WaitStatus::Signaled(_, signal, _)) => die_of(signal as i32),
        _ => ExitCode::FAILURE,
    })
}
