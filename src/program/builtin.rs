//! Prolog's built-in procedures whose meaning depends on the order of search.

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
    Qualify "$qualify" 4, Defer "$defer" 1, Raise "$raise" 1,
}

/// Whether other Prolog systems have a built-in of this name, which deserves a plainer error than
/// "unknown procedure".
pub(crate) fn is_unsupported(name: &str) -> bool {
    const NAMES: &str = "abolish assert asserta assertz bagof catch clause close consult current_op format get_char \
        halt nb_getval nb_setval open peek_char put_char read read_term retract retractall setarg setof \
        setup_call_cleanup statistics sub_atom throw write_canonical write_term *->";
    NAMES.split(' ').any(|known| known == name)
}
