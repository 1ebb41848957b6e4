import datetime
import itertools
import signal
import threading

import pytest

import emden
from emden import Change

CLOSURE = emden.Program("path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).")
EDGES = {"edge": [("a", "b"), ("b", "c")]}
ENDLESS = "n(0). n(Y) :- n(X), Y is X + 1."


@pytest.mark.parametrize("engine", ["fixpoint", "tables", "dataflow"])
def test_each_engine_gives_the_model(engine):
    model = CLOSURE.run(EDGES, engine=engine)
    assert {name: list(rows) for name, rows in model.items()} == {"path": [("a", "b"), ("a", "c"), ("b", "c")]}
    assert list(CLOSURE.query("path(b, X)", EDGES, engine=engine)) == [{"X": "c"}]


def test_why_and_check():
    model = CLOSURE.run(EDGES)
    assert model.why("path(a, c)") and "edge(b, c)" in str(model.why("path", "a", "c"))
    assert not model.why("path(c, a)")
    assert CLOSURE.check(EDGES).verdict == "agreement"
    assert emden.Program(ENDLESS).why("n(3)").nodes[0]["goal"] == "n(3)"


def test_a_value_in_a_goal_is_never_read_as_text():
    odd = "x'), path(_, _). %"
    facts = {"edge": [(odd, 1), ("b", 2)]}
    for engine in "machine", "fixpoint":
        assert list(CLOSURE.query("path(From, To)", facts, values={"From": odd}, engine=engine)) == [{"To": 1}]
    assert CLOSURE.run(facts).why("path", odd, 1)
    with pytest.raises(emden.ProgramError, match="no variable Nope"):
        CLOSURE.query("path(X, Y)", facts, values={"Nope": 1})


def test_answers_are_found_as_they_are_asked_for(capsys):
    answers = emden.Program("").query("between(1, inf, N)")
    assert list(itertools.islice(answers, 2)) == [{"N": 1}, {"N": 2}]
    answers.close()
    assert list(emden.Program("").query("write(hi), X = f(_)")) == [{"X": emden.Term("f", emden.Variable(0))}]
    assert capsys.readouterr().out == "hi"


def test_a_souffle_program_is_read_with_the_commands_options(tmp_path):
    (tmp_path / "more.dl").write_text(".decl e(x: number) .input e\n")
    (tmp_path / "sub").mkdir()
    text = '#include "more.dl"\n.functor name(x: number): symbol\n.decl o(big: number, said: symbol) .output o\n'
    (tmp_path / "sub/p.dl").write_text(text + "o(x * BY, @name(x)) :- e(x).")
    options = {"include_dir": tmp_path, "macros": {"BY": 2**40}, "word_size": 64, "functions": {"name": str}}
    out = emden.Program.read(tmp_path / "sub/p.dl", **options).run({"e": [3]})["o"]
    assert (out.columns, list(out)) == (["big", "said"], [(3 * 2**40, "3")])


def test_functions_take_and_give_values_and_their_exceptions_come_back_whole():
    problem = KeyError("no such day")

    def later(day, days):
        if days < 0:
            raise problem
        return day + datetime.timedelta(days)

    program = emden.Program("due(E) :- task(D, N), E is later(D, N).", functions={"later": later})
    start = datetime.date(2024, 2, 28)
    assert list(program.run({"task": [(start, 2)]})["due"]) == [(datetime.date(2024, 3, 1),)]
    bad = {"task": [(start, -1)]}
    for work in program.run, program.live, lambda facts: list(program.query("due(X)", facts)):
        with pytest.raises(KeyError) as caught:
            work(bad)
        assert caught.value is problem and caught.traceback[-1].name == "later"


def test_faults_have_their_places():
    with pytest.raises(emden.ParseError) as caught:
        emden.Program("p(1).\nq(X :- p(X).")
    assert (caught.value.file, caught.value.line) == ("<program>", 2) and caught.value.column > 1
    with pytest.raises(emden.EvaluationError, match="division by zero"):
        emden.Program("p(Y) :- q(X), Y is 1 // X.").run({"q": [0]})
    with pytest.raises(emden.Error, match="halt"):
        list(emden.Program("").query("halt(3)"))
    with pytest.raises(emden.FileError):
        emden.Program.read("nowhere.pl")
    with pytest.raises(TypeError, match="timout"):
        CLOSURE.run(EDGES, timout=1)
    with pytest.warns(emden.EmdenWarning, match="Y"):
        emden.Program("p(X) :- q(X, Y).")


def test_limits_are_keywords():
    program = emden.Program(ENDLESS)
    for limit in {"timeout": 0.2}, {"max_memory": "1M"}:
        with pytest.raises(emden.LimitError):
            program.run(**limit)
    assert program.run(max_rounds=3).is_partial


@pytest.mark.parametrize("work", ["run", "check", "live", "query"])
def test_ctrl_c_from_another_thread_ends_the_work(work):
    program = emden.Program(ENDLESS + " :- output(n/1). spin :- spin.")
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        list(program.query("spin", strategy="dfs", timeout=30)) if work == "query" else getattr(program, work)(
            timeout=30
        )
    assert len(CLOSURE.run(EDGES)["path"]) == 3


def test_a_live_model_follows_its_facts():
    live = CLOSURE.live(EDGES)
    assert len(live.changes()) == 3
    live.insert("edge", ("c", "d"))
    live.remove("edge", ("a", "b"))
    gone = [Change("path", False, ("a", end)) for end in "bc"]
    assert live.commit() == [*gone, Change("path", True, ("b", "d")), Change("path", True, ("c", "d"))]
    assert list(live["path"]) == [("b", "c"), ("b", "d"), ("c", "d")]
    live.remove("edge", ("x", "y"))
    with pytest.warns(emden.EmdenWarning, match="not a fact"):
        assert live.commit() == []


def test_a_live_model_outlives_ctrl_c():
    live = emden.Program(":- dynamic go/0. n(0). n(Y) :- go, n(X), Y is X + 1.").live(timeout=30)
    live.insert("go", ())
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        live.commit()
    live.insert("n", 7)
    assert live.commit() == [Change("n", True, (7,))]


def test_text_stays_text_in_a_notebook():
    text = "<script>&"
    model = CLOSURE.run({"edge": [(text, "b")]})
    for page in model._repr_html_(), model.why("path", text, "b")._repr_html_():
        assert "<script>" not in page and "&lt;script&gt;&amp;" in page
