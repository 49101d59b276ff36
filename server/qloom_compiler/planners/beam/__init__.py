"""Plans the gates as written: finds homes for the wires, and the cheapest order of copies and moves.

**The problem.** Blocks are *tasks* in a partial order (`tasks`). A task runs on a QPU that holds all
its wires. One pair makes a *copy* of a wire one link away, and the copy serves every task of the wire's
segment. Dropping the copy ends a TeleGate. Dropping the original *moves* the wire, as in TeleData.

**One pass** (`passes`) starts from given homes, and keeps the few best states at each step:

1. Run every ready task whose wires share a QPU, since it costs nothing (`passes.free_tasks`).
2. For each of the first `breadth` ready tasks, try each *action*: a QPU that holds one of its wires, and
   whether each other wire is copied or moved there (`passes.actions`). A full QPU drops its least useful
   copy (`passes.copies`), or sends away the wire that loses least by leaving (`passes.displace`).
3. Keep the states of lowest score, at most `equal_homes` of them with the same homes (`passes.step`).

**The score** (`passes.lookahead`) is in pairs. Its lower-case factors are the fields of `tuning.Tuning`::

    score       = spent + look-ahead + crowding * (homes beyond the data qubits) - gate_worth * (tasks done)
    spent       = the sum of the link's cost over the pairs made (`qloom_compiler.cost.routes`)
    look-ahead  = the sum over tasks t in the window of weight(t) * ((1 - c) * apart(t) + c * copied(t))
    weight(t)   = lookahead_weight * exp(-(t - the window's start) / horizon)
    apart(t)    = the least, over the homes q of t's wires, of the sum over its wires w of
                  share(t, w) * distance(home of w, q)
    copied(t)   = the same, with each wire's nearest copy in place of its home; c = copy_credit / 8
    share(t, w) = repeats^r * (the sum over tasks u in w's segment of exp(-|t - u| / lifetime))^-sharing

The *window* is the tasks just ahead. `share` is the part of a pair that t should expect to pay if w
travels, and r counts the tasks on the same two wires directly before t (`passes.shares`).

**The search** (`search`) runs many passes, within a counted amount of work (`effort`). A *trial*
(`trials`) takes its homes from a hypergraph cut (`homes.cuts`), from an annealed or exact cover
(`homes.anneal`, `homes.cover`), from the end of a reverse pass, or from an earlier trial's, perturbed.
It also varies the tuning and the grouping (`proposals`). A pass ends early once it falls behind the best
one's pace. The search ends early at a lower bound, or when its trials keep tying.
For an objective that weighs more than pairs, `replan` goes on from there with prices on time and moves.

**Papers.**

- Eisert, Jacobs, Papadopoulos and Plenio, quant-ph/0005101: a remote gate for one pair.
- Andres-Martinez and Heunen, arXiv:1811.10972: distribution as a hypergraph cut.
- Sundaram, Gupta and Ramakrishnan, DISC 2021: homes first, and then the cheapest copies for them.
- Li, Ding and Xie, arXiv:1809.02573 (SABRE): a look-ahead score, and reverse passes for the start.
"""
