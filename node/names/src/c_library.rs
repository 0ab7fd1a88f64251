//! What the standard library does not offer.

use std::ffi::CString;
use std::ptr;

/// Enough for a group with tens of thousands of members.
const GROUP_BYTES: usize = 1 << 20;

/// Call this at the start, for the sake of libraries that look names up by themselves.
pub fn keep_modules_out() {
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    {
        use std::ffi::{c_char, c_int};

        unsafe extern "C" {
            fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
        }
        static DONE: std::sync::Once = std::sync::Once::new();
        DONE.call_once(|| {
            for (database, sources) in [(c"hosts", c"files dns"), (c"group", c"files"), (c"passwd", c"files")] {
                // SAFETY: both are C strings that last for ever.
                unsafe { __nss_configure_lookup(database.as_ptr(), sources.as_ptr()) };
            }
        });
    }
}

pub(crate) fn group_id(name: &str) -> Option<u32> {
    let name = CString::new(name).ok()?;
    let mut texts = vec![0; GROUP_BYTES];
    let mut found = ptr::null_mut();
    // SAFETY: a `group` is numbers and pointers, for which zero is valid. The call fills in only what it is given, and
    // is told the size of `texts`.
    let group = unsafe {
        let mut group: libc::group = std::mem::zeroed();
        libc::getgrnam_r(name.as_ptr(), &raw mut group, texts.as_mut_ptr(), texts.len(), &raw mut found);
        group
    };
    (!found.is_null()).then_some(group.gr_gid)
}
