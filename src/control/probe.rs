//! Hooks by which tests steer the engines and see where they went. Outside tests they are nothing.

pub(crate) use hooks::*;

#[cfg(not(test))]
mod hooks {
    /// Notes that the code of this name has run.
    #[inline(always)]
    pub(crate) fn reached(_: &'static str) {}

    /// Whether a test has planted the fault of this name, to see that it is caught.
    #[inline(always)]
    pub(crate) fn planted(_: &'static str) -> bool {
        false
    }

    /// The function of this type that a test wants called, to change what a run has made.
    #[inline(always)]
    pub(crate) fn tampering<F: Copy + 'static>() -> Option<F> {
        None
    }

    /// A random number from 0 to 1 that is to replace an estimate, so that every choice gets made.
    #[inline(always)]
    pub(crate) fn random_estimate() -> Option<f64> {
        None
    }
}

#[cfg(test)]
mod hooks {
    use std::cell::RefCell;
    use std::collections::BTreeSet;
    use std::sync::{Arc, Mutex};

    /// One test's view of the threads that work for it.
    #[derive(Clone, Default)]
    pub(crate) struct Probe {
        pub planted: &'static str,
        pub tamper: Option<Arc<dyn std::any::Any + Send + Sync>>,
        pub estimates: Option<fastrand::Rng>,
        pub reached: Arc<Mutex<BTreeSet<&'static str>>>,
        /// What this thread has reported already.
        reported: Vec<&'static str>,
    }

    thread_local! {
        static PROBE: RefCell<Option<Probe>> = const { RefCell::new(None) };
    }

    impl Probe {
        pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
            PROBE.set(Some(self.clone()));
            let result = work();
            PROBE.set(None);
            result
        }
    }

    /// What a new thread runs to come under this thread's probe.
    pub(crate) fn inheritance() -> impl Fn(usize) + Send + Sync + 'static {
        let probe = PROBE.with_borrow(Clone::clone);
        move |_| PROBE.set(probe.clone())
    }

    pub(crate) fn reached(name: &'static str) {
        PROBE.with_borrow_mut(|probe| {
            let Some(probe) = probe else { return };
            if !probe.reported.iter().any(|seen| std::ptr::eq(*seen, name)) {
                probe.reported.push(name);
                probe.reached.lock().unwrap().insert(name);
            }
        });
    }

    pub(crate) fn planted(name: &'static str) -> bool {
        PROBE.with_borrow(|probe| probe.as_ref().is_some_and(|probe| probe.planted == name))
    }

    pub(crate) fn tampering<F: Copy + 'static>() -> Option<F> {
        PROBE.with_borrow(|probe| probe.as_ref()?.tamper.as_ref()?.downcast_ref().copied())
    }

    /// Whether the test wants choices made at random.
    pub(crate) fn is_erratic() -> bool {
        PROBE.with_borrow(|probe| probe.as_ref().is_some_and(|probe| probe.estimates.is_some()))
    }

    /// A random number from 0 to 1, in a test that is erratic.
    pub(crate) fn draw() -> f64 {
        random_estimate().expect("the test is erratic")
    }

    pub(crate) fn random_estimate() -> Option<f64> {
        PROBE.with_borrow_mut(|probe| probe.as_mut()?.estimates.as_mut().map(fastrand::Rng::f64))
    }
}
