//! Catching the C++ exceptions that functors throw, which Rust cannot do by itself.
//!
//! A plan may apply a functor to a value that a later call of the rule rejects, and a fault on such a row does not
//! count. So an exception must become a fault like any other, and not the end of the process. The means is the
//! Itanium C++ ABI's: a frame whose *personality routine* tells the unwinder that it has a handler.

use libloading::os::unix::{Library, RTLD_LAZY};
use std::ffi::{CStr, c_char, c_int, c_void};

/// `_Unwind_Exception`. The thrown object follows it.
#[repr(C, align(16))]
struct Exception {
    class: u64,
    private: [usize; 3],
}

/// The class of an exception of libstdc++'s that was thrown, and not taken from an `exception_ptr`.
const THROWN: u64 = u64::from_be_bytes(*b"GNUCC++\0");

unsafe extern "C" {
    fn _Unwind_GetIP(context: *mut c_void) -> usize;
    fn _Unwind_SetIP(context: *mut c_void, address: usize);
    fn _Unwind_SetGR(context: *mut c_void, register: c_int, value: usize);
    fn _Unwind_DeleteException(exception: *mut Exception);
}

/// Calls `work(data)`. The result is null, or the exception that ended it.
#[unsafe(naked)]
unsafe extern "C-unwind" fn guarded(
    data: *mut c_void,
    work: unsafe extern "C-unwind" fn(*mut c_void),
) -> *mut Exception {
    std::arch::naked_asm!(
        ".cfi_startproc",
        // 0x1b: the routine is given by its distance, in four bytes.
        ".cfi_personality 0x1b, .Lemden_personality",
        "push rax",
        ".cfi_adjust_cfa_offset 8",
        "call rsi",
        "xor eax, eax",
        "pop rcx",
        ".cfi_adjust_cfa_offset -8",
        "ret",
        ".cfi_endproc",
        ".Lemden_personality: jmp {personality}",
        personality = sym personality,
    )
}

/// Resumes [`guarded`] past its `xor`, with the exception as its result.
unsafe extern "C" fn personality(
    _: c_int,
    actions: c_int,
    class: u64,
    exception: usize,
    context: *mut c_void,
) -> c_int {
    const SEARCH_PHASE: c_int = 1;
    const HANDLER_FRAME: c_int = 4;
    const HANDLER_FOUND: c_int = 6;
    const INSTALL_CONTEXT: c_int = 7;
    const CONTINUE_UNWIND: c_int = 8;
    const RAX: c_int = 0;
    const LENGTH_OF_XOR: usize = 2;
    if actions & SEARCH_PHASE != 0 && class.to_be_bytes()[4..7] == *b"C++" {
        return HANDLER_FOUND;
    } else if actions & HANDLER_FRAME == 0 {
        return CONTINUE_UNWIND;
    }
    // SAFETY: the context is the unwinder's, and is at the instruction after the `call`.
    unsafe {
        _Unwind_SetGR(context, RAX, exception);
        _Unwind_SetIP(context, _Unwind_GetIP(context) + LENGTH_OF_XOR);
    }
    INSTALL_CONTEXT
}

/// The virtual function in this slot of a C++ object's table.
unsafe fn method<F: Copy>(object: *const c_void, slot: usize) -> F {
    // SAFETY: an object with virtual functions starts with a pointer to its table.
    unsafe { *(*object.cast::<*const F>()).add(slot) }
}

/// Does what `catch (const std::exception& e) { return e.what(); }` does, and frees the exception in any case.
#[cold]
unsafe fn handle(exception: *mut Exception) -> Option<String> {
    type Pointer = *const c_void;
    const ONLY_IF_LOADED: c_int = 4;
    // SAFETY: nothing new is loaded, and the types and slots are those of libstdc++'s <cxxabi.h> and <typeinfo>.
    unsafe {
        let runtime = Library::open(Some("libstdc++.so.6"), RTLD_LAZY | ONLY_IF_LOADED);
        let (Ok(runtime), THROWN) = (runtime, (*exception).class) else {
            _Unwind_DeleteException(exception);
            return None;
        };
        let begin = runtime.get::<unsafe extern "C" fn(*mut Exception)>("__cxa_begin_catch").ok()?;
        let end = runtime.get::<unsafe extern "C" fn()>("__cxa_end_catch").ok()?;
        let thrown_type = runtime.get::<unsafe extern "C" fn() -> Pointer>("__cxa_current_exception_type").ok()?;
        let standard_type = *runtime.get::<Pointer>("_ZTISt9exception").ok()?;
        begin(exception);
        let catches: unsafe extern "C" fn(Pointer, Pointer, &mut Pointer, u32) -> bool = method(standard_type, 4);
        let mut object: Pointer = exception.add(1).cast();
        let message = catches(standard_type, thrown_type(), &mut object, 1).then(|| {
            let what: unsafe extern "C" fn(Pointer) -> *const c_char = method(object, 2);
            CStr::from_ptr(what(object)).to_string_lossy().into_owned()
        });
        end();
        message
    }
}

/// The result of `call`, or the cause of its fault if it throws.
#[inline]
pub(super) fn catch<F: Fn() -> i64>(call: F) -> Result<i64, String> {
    unsafe extern "C-unwind" fn work<F: Fn() -> i64>(data: *mut c_void) {
        // SAFETY: it is the pair below.
        let (call, result) = unsafe { &mut *data.cast::<(F, i64)>() };
        *result = call();
    }
    let mut data = (call, 0);
    // SAFETY: `work` gets the data that it expects.
    let exception = unsafe { guarded((&raw mut data).cast(), work::<F>) };
    if exception.is_null() {
        return Ok(data.1);
    }
    // SAFETY: the exception has just been caught, and is handled once.
    Err(unsafe { handle(exception) }
        .map_or("it threw an exception".into(), |what| format!("it threw an exception: {what}")))
}
