"""2^K robust estimators: consistent if, at each visit, the treatment model or the outcome model is right."""

from gcomp.models.covariates import Covariates
from gcomp.models.tape import Traced
from gcomp.recursion.backward import BackwardPass
from gcomp.recursion.shrinkage import Shrinkage
from gcomp.recursion.weighting import PseudoOutcome


def mr(back: BackwardPass) -> Traced:
    """Algorithm 4: η_k = solve(s_k, Q_{k+1}, π*_k), and the mean of Q_1."""
    pseudo = PseudoOutcome(back.weighting, back.outcome)
    for k in back.steps():
        back.etas[k] = back.psi(back.tau(k, pseudo.q))
        pseudo.step_back(k, back.etas[k])
    return back.mean(pseudo.q)


def mr_reg(back: BackwardPass) -> Traced:
    """Section 4.7.3: as `reg`, with s_k enlarged by 1 and every column of s_1..s_{k−1}."""
    y = back.outcome
    for k in back.steps():
        x = Covariates.union([back.s(j, k) for j in (0, k, *range(1, k))])
        y = back.avg(k, back.psi(back.solve(k, x, y, back.ratio(0, k))))
    return back.mean(y)


def mr_greedy(back: BackwardPass) -> Traced:
    """Algorithm 5: one pseudo-outcome Y^(j) for each j, and after each τ a targeting step for every j < k."""
    y = [back.outcome] * (back.last + 1)
    for k in back.steps():
        z = back.tau(k, y[k])
        for j in reversed(range(k)):
            z = back.target(j, k, y[j], z)
            y[j] = back.avg(k, back.psi(z))
    return back.mean(y[0])


def mr_steady(back: BackwardPass) -> Traced:
    """Ours: Algorithm 4's regression of Q, shrunk toward Algorithm 1's of P on everyone, then targeted by weight."""
    shrink = Shrinkage(back)
    p, pseudo, t = shrink.everyone.outcome, PseudoOutcome(back.weighting, back.outcome), back.outcome
    for k in back.steps():
        if k in back.earlier:  # Another horizon's pass begins, as one more row.
            p, t = p.above(shrink.everyone.outcomes[k]), t.above(back.outcomes[k])
            pseudo.join(back.outcomes[k])
        z = shrink.toward_mean(k, p)
        p = shrink.everyone.avg(k, back.psi(z))
        z = shrink.toward(k, pseudo.q, z)
        pseudo.step_back(k, back.psi(z))
        t = back.avg(k, back.psi(back.target(0, k, t, z, by_weight=True)))
    return back.mean(t)
