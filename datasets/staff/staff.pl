% The payroll under each manager, and who is new, from a staff list as a European spreadsheet saves it.
:- input(employee(id: atom, role: atom, reports_to: atom, salary: number, hired: date), [empty(0)]).
:- output(team(manager, role, people, payroll)).
:- output(recent(id, role, hired)).

reports(Boss, Id) :- employee(Id, _, Boss, _, _), Boss \= ''.

% A person's own salary, and those of all below them.
payroll(Id, Total) :-
    employee(Id, _, _, Own, _),
    aggregate_all(sum(Part), (reports(Id, Report), payroll(Report, Part)), Below),
    Total is Own + Below.

size(Id, People) :-
    employee(Id, _, _, _, _),
    aggregate_all(sum(Part), (reports(Id, Report), size(Report, Part)), Below),
    People is Below + 1.

team(Id, Role, People, Total) :- reports(Id, _), employee(Id, Role, _, _, _), size(Id, People), payroll(Id, Total).
recent(Id, Role, Hired) :- employee(Id, Role, _, _, Hired), year(Hired) >= 2025.
