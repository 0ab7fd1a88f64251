//! The two places where mlua's safe interface does not do, and Lua's C interface is used.

use std::ffi::c_int;

use mlua::state::RawLua;
use mlua::{Error, FromLuaMulti, Lua, MultiValue, Result, ffi};
use slotwise_resp::number::DoubleText;

use crate::errors::reply_error;
use crate::limits;
use crate::run::should_stop;

/// Makes this state, and the coroutines that it creates, ask the host whether to go on. An error from one of mlua's
/// own hooks would overwrite the locals of the function that it interrupts, which closures may keep.
pub(crate) fn install_hook(lua: &Lua) {
    unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
        if should_stop() {
            // SAFETY: a hook has free stack slots and may raise errors, and the jump skips no destructor.
            unsafe {
                ffi::lua_pushnil(state);
                ffi::lua_error(state);
            }
        }
    }
    // SAFETY: the state is alive, and no other thread has it yet.
    unsafe { ffi::lua_sethook(lua.state(), Some(hook), ffi::LUA_MASKCOUNT, limits::INSTRUCTIONS_PER_CHECK) };
}

/// The arguments of `redis.call`, taken straight off the stack: mlua has fewer handles than `unpack` has results.
#[derive(Default)]
pub(crate) struct CommandLine {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    has_wrong_type: bool,
}

impl CommandLine {
    pub fn arguments(&self) -> Result<Vec<&[u8]>> {
        if self.has_wrong_type {
            return Err(reply_error("ERR Command arguments must be strings or integers"));
        }
        if self.ends.is_empty() {
            return Err(reply_error("ERR Please specify at least one argument for this call"));
        }
        let mut start = 0;
        Ok(self.ends.iter().map(|end| &self.bytes[std::mem::replace(&mut start, *end)..*end]).collect())
    }

    /// A whole number is an integer, so zero has no sign.
    fn push_number(&mut self, number: f64) -> Result<()> {
        match number {
            0.0 => self.push(b"0"),
            _ if number.is_nan() && number.is_sign_negative() => self.push(b"-nan"),
            _ => self.push(DoubleText::new(number).as_bytes()),
        }
    }

    fn push(&mut self, argument: &[u8]) -> Result<()> {
        limits::check_size(self.bytes.len() + argument.len())?;
        self.bytes.extend_from_slice(argument);
        self.ends.push(self.bytes.len());
        Ok(())
    }
}

impl FromLuaMulti for CommandLine {
    fn from_lua_multi(_: MultiValue, _: &Lua) -> Result<Self> {
        Err(Error::runtime("a command is read only from the arguments of a call"))
    }

    unsafe fn from_stack_multi(count: c_int, lua: &RawLua) -> Result<Self> {
        const USUAL_BYTES: usize = 128;
        let (state, mut line) = (lua.state(), Self { bytes: Vec::with_capacity(USUAL_BYTES), ..Self::default() });
        // SAFETY: the top `count` slots are the arguments. None of these calls allocates or raises an error, and each
        // string is copied while it is on the stack.
        unsafe {
            for index in -count..0 {
                match ffi::lua_type(state, index) {
                    ffi::LUA_TNUMBER => line.push_number(ffi::lua_tonumber(state, index))?,
                    ffi::LUA_TSTRING => {
                        let mut length = 0;
                        let start = ffi::lua_tolstring(state, index, &mut length);
                        line.push(std::slice::from_raw_parts(start.cast::<u8>(), length))?;
                    }
                    _ => line.has_wrong_type = true,
                }
            }
            // A full frame would leave no room to build the reply.
            ffi::lua_pop(state, count);
        }
        Ok(line)
    }
}
