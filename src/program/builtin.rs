//! Prolog's built-in procedures whose meaning depends on the order of search.

use crate::report::error::{Error, ErrorKind};
use crate::term::Term;

macro_rules! builtins {
    ($($builtin:ident $name:literal $arity:pat,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Builtin { $($builtin),* }

        impl Builtin {
            pub fn named(name: &str, arity: usize) -> Option<Builtin> {
                match (name, arity) {
                    $(($name, $arity) => Some(Builtin::$builtin),)*
                    _ => None,
                }
            }

            pub fn name(self) -> &'static str {
                match self { $(Builtin::$builtin => $name),* }
            }
        }
    };
}

builtins! {
    Call "call" 1.., Findall "findall" 3,
    Var "var" 1, Nonvar "nonvar" 1, Atom "atom" 1, Number "number" 1, Integer "integer" 1, Float "float" 1,
    Atomic "atomic" 1, Compound "compound" 1, Callable "callable" 1, IsList "is_list" 1, Ground "ground" 1,
    String "string" 1,
    Functor "functor" 3, Arg "arg" 3, Univ "=.." 2, CopyTerm "copy_term" 2, Compare "compare" 3,
    AtomCodes "atom_codes" 2, AtomChars "atom_chars" 2, CharCode "char_code" 2, AtomLength "atom_length" 2,
    NumberCodes "number_codes" 2, NumberChars "number_chars" 2, AtomNumber "atom_number" 2,
    AtomString "atom_string" 2,
    Sort "sort" 2, Msort "msort" 2, Keysort "keysort" 2,
    Write "write" 1, Writeq "writeq" 1, Nl "nl" 0, Op "op" 3,
    Text "$text" 2, Column "$column" 1,
    Guard "$guard" 3, Unguard "$unguard" 1, Throw "$throw" 1, Halt "$halt" 1,
    Qualify "$qualify" 4, Defer "$defer" 1, Raise "$raise" 1,
}

impl Builtin {
    /// The error by which `halt/1` ends a query, or `throw/1` if nothing catches its ball.
    pub fn ending(self, argument: &Term) -> Error {
        let shown = crate::term::canonical([argument.clone()])[0].abridged();
        match (self, argument) {
            (Builtin::Halt, &Term::Integer(status)) => Error::halted(status.to_le_bytes()[0]),
            _ => Error::new(ErrorKind::Evaluation, format!("uncaught exception: {shown}")),
        }
    }
}

/// What other Prolog systems have and this one leaves out, and the reason.
const LEFT_OUT: [(&str, &str); 5] = [
    (
        "abolish assert asserta assertz b_getval b_setval clause flag gensym nb_getval nb_setarg nb_setval recorda recorded \
         retract retractall setarg",
        "a running program cannot change its clauses or any other state; pass the state in an argument",
    ),
    (
        "#= #\\= #< #> #=< #>= all_different all_distinct dif freeze in ins label labeling when",
        "there are no constraints or coroutines",
    ),
    (
        "close current_input current_output get_char get_code open peek_char read read_line_to_codes read_line_to_string \
         read_term see seen set_input set_output tell told with_output_to",
        "there are no file streams; `:- input` reads a table from a file",
    ),
    (
        "concurrent_maplist date_time_stamp get_time random random_between random_member random_permutation shell statistics \
         thread_create time",
        "there are no clocks, random numbers, threads or calls of the system",
    ),
    (
        "*-> => atom_to_term call_cleanup consult current_op current_predicate current_prolog_flag findnsols limit listing \
         numbervars order_by portray_clause predicate_property print_message scanl setup_call_cleanup transpose write_term",
        "a program may define it itself",
    ),
];

/// Why a built-in or library procedure of other Prolog systems is missing, which is plainer than "unknown procedure".
pub(crate) fn left_out(name: &str) -> Option<&'static str> {
    LEFT_OUT.iter().find(|group| group.0.split(' ').any(|known| known == name)).map(|group| group.1)
}
