//! Calling a C function whose parameters are known only at run time.
//!
//! On x86-64 and AArch64, integers and pointers fill one file of registers, floats fill another, and what is left
//! goes on the stack in order. A function ignores the registers and slots that it has no parameter for. So one
//! signature that fills them all can call any functor, with no description to interpret at each call.

use super::exception::catch;

/// The entry point of a function, in a library that is never unloaded.
#[derive(Clone, Copy)]
pub(super) struct Address(pub unsafe extern "C" fn());

const INTEGER_REGISTERS: usize = if cfg!(target_arch = "aarch64") { 8 } else { 6 };
const FLOAT_REGISTERS: usize = 8;
/// The integer registers and the stack slots together.
const WORDS: usize = 32;

/// Whether this platform can call a functor with so many arguments of each class.
pub(super) fn check(integers: usize, floats: usize, stateful: bool) -> Result<(), String> {
    let integers = integers + if stateful { 2 } else { 0 };
    let slots = integers.saturating_sub(INTEGER_REGISTERS) + floats.saturating_sub(FLOAT_REGISTERS);
    if !cfg!(all(unix, any(target_arch = "x86_64", target_arch = "aarch64"))) {
        Err("functor libraries need a Unix system on x86-64 or AArch64".into())
    } else if stateful && !cfg!(all(target_os = "linux", target_arch = "x86_64")) {
        Err("stateful functors need Linux on x86-64".into())
    } else if slots > if cfg!(target_arch = "x86_64") { WORDS - INTEGER_REGISTERS } else { 0 } {
        Err("it has too many arguments".into())
    } else {
        Ok(())
    }
}

/// The arguments of one call, which [`check`] has allowed. A float is held as its bits.
#[derive(Default)]
pub(super) struct Frame {
    words: [i64; WORDS],
    floats: [i64; FLOAT_REGISTERS],
    slots: usize,
    integers_used: usize,
    floats_used: usize,
}

impl Frame {
    fn spill(&mut self, word: i64) {
        self.words[INTEGER_REGISTERS + self.slots] = word;
        self.slots += 1;
    }

    pub fn push(&mut self, word: i64) {
        if self.integers_used == INTEGER_REGISTERS {
            return self.spill(word);
        }
        self.words[self.integers_used] = word;
        self.integers_used += 1;
    }

    pub fn push_float(&mut self, bits: i64) {
        if self.floats_used == FLOAT_REGISTERS {
            return self.spill(bits);
        }
        self.floats[self.floats_used] = bits;
        self.floats_used += 1;
    }

    /// The bits of the register that holds the result.
    ///
    /// # Safety
    /// The function must take the arguments that were pushed, and return a float just if `returns_float`.
    pub unsafe fn call(&self, address: Address, returns_float: bool) -> Result<i64, String> {
        let Frame { words, floats, .. } = self;
        macro_rules! call {
            ($result:ty; $($float:literal)*; $($word:literal)*) => {
                std::mem::transmute::<
                    unsafe extern "C" fn(),
                    unsafe extern "C-unwind" fn($(call!(f64, $float),)* $(call!(i64, $word),)*) -> $result,
                >(address.0)($(f64::from_bits(floats[$float] as u64),)* $(words[$word],)*)
            };
            ($kind:ty, $at:literal) => { $kind };
            ($result:ty) => {
                call!($result; 0 1 2 3 4 5 6 7;
                    0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
            };
        }
        // SAFETY: each argument is where the function looks for it, and the caller clears the stack.
        catch(|| unsafe { if returns_float { call!(f64).to_bits() as i64 } else { call!(i64) } })
    }
}

/// `None` if it throws.
///
/// # Safety
/// The function must take one or two integers, and return one.
#[inline]
pub(super) unsafe fn on_integers(address: Address, a: i64, b: i64) -> Option<i64> {
    type Binary = unsafe extern "C-unwind" fn(i64, i64) -> i64;
    // SAFETY: a function of one integer ignores the second register.
    catch(|| unsafe { std::mem::transmute::<unsafe extern "C" fn(), Binary>(address.0)(a, b) }).ok()
}

/// The first argument of a C++ method.
pub(super) type This = *const std::ffi::c_void;

pub(super) extern "C" fn do_nothing(_: This) {}
