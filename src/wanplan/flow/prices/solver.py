"""The price solver's outer loop: trade, prove, adjust."""
import numpy as np

from wanplan.flow.bounds import dot, first_proof, prove, tighter
from wanplan.flow.prices.auction import Auction
from wanplan.flow.prices.survey import Survey, survey
from wanplan.flow.problem import Flow, Problem, Proof, Routing
from wanplan.flow.repair import better, repaired
from wanplan.model.gap import gap_between
from wanplan.model.run import Run
from wanplan.tunneling.priced import cheapest_of_all_paths, renew_tunnels

P=dict(sf=3.,sm=10.,tf=.1,tm=.3,dec=.6,fast=.35,up=2.,down=.5,bal=1.,work=1.5,maxs=16,theta=2.,v=0,rounds=300,pw=.5,new=.0,anyw=3,aim=.8)
def solve_by_prices(problem: Problem, run: Run) -> tuple[Routing, Proof]:
    a = Auction(problem, run, P['sf'] if problem.may_drop else P['sm'])
    demand=problem.demand
    unit = demand.sum() / dot(demand, a.flow.length[a.tunnels.first[:-1]])
    a.toll = (P['tf'] if problem.may_drop else P['tm']) * unit
    proof, best = first_proof(problem), None
    everyone = np.arange(len(demand), dtype=np.uint32)
    active=everyone; work=0; last=None; sweeps=1
    for r in range(P['rounds']):
        a.rescale()
        for _ in range(sweeps):
            a.sweep(active); work+=len(active)/len(demand)
        s = survey(a.flow, a.price, a.toll, a.drop_cost, run.threads); work+=1 if problem.graph is None else 5
        a.load=s.load
        cheapest = s.cheapest if problem.graph is None else cheapest_of_all_paths(problem.graph,a.price,a.tunnels,run.threads)
        now = prove(problem, a.price, cheapest)
        proof = tighter(problem, proof, now)
        routing = repaired(problem, a.tunnels, a.flow, a.load)
        best = routing if best is None else better(problem, best, routing)
        gap = gap_between(best.value, proof.bound)
        scale = max(now.bound,routing.value) * (1 if problem.may_drop else dot(a.price, problem.capacity))
        def regret_of(ch): return (dot(a.price,a.load)+(np.maximum(1-ch,0)@demand-a.flow.rate.sum() if problem.may_drop else -dot(demand,ch)))/scale
        pure=regret_of(s.cheapest); allp=regret_of(cheapest)
        regret=s.regret/scale; bias=pure-regret
        mismatch = max(((dot(a.price,problem.capacity-a.load)+a.flow.rate.sum()-routing.value)/scale) if problem.may_drop else gap_between(routing.value,now.bound)-allp,1e-18)
        if P['v']: print(f'{r} gap {gap:.5f} now {gap_between(routing.value,now.bound):.5f} regret {regret:.5f} bias {bias:.5f} missing {allp-pure:.5f} mism {mismatch:.5f} stiff {a.stiffness:.3g} toll {a.toll/unit:.2g} act {len(active)} x{sweeps} split {np.isneginf(s.margin).sum()} paths {len(a.flow.rate)} priced {(a.price>0).sum()} t {run.now()-run._began:.3f}')
        if gap <= problem.gap*P['aim']: break
        a.stiffness *= float(np.clip((P['bal']*mismatch/max(regret+(allp-pure)*P['new'],1e-18))**P['pw'],P['down'],P['up']))
        a.stiffness=min(max(a.stiffness,1e-3),1e6)
        a.toll = max(a.toll*(P['fast'] if bias>max(regret+mismatch,.3*problem.gap) else P['dec']), .05*problem.gap*unit if bias<.1*problem.gap else 0)
        margin=s.margin
        if problem.graph is not None:
            T=a.tunnels; kept=a.flow.rate>0; cost=a.price+a.toll*problem.length
            pc=T.paths.total(cost); low=np.minimum.reduceat(pc,T.first[:-1])
            kept|=pc<=low[T.pair]+P.get('keep',0); kept[T.first[:-1]]=True
            a.tunnels,before=renew_tunnels(problem.graph,cost,T,kept,np.minimum(low,a.drop_cost)*(1-1e-9),run.threads)
            a.flow=Flow.on(a.tunnels,demand,a.tunnels.paths.total(problem.length),np.where(before<0,0,a.flow.rate[before]))
            margin[a.tunnels.pair[before<0]]=-1
        if last is None: active=everyone
        else:
            theta=P['theta']*float(np.abs(np.minimum(s.cheapest[::7],2)-np.minimum(last[::7],2)).mean())+1e-9
            active=np.flatnonzero(margin<theta).astype(np.uint32)
        last=s.cheapest
        sweeps=int(np.clip((P['work'] if problem.graph is None else P['anyw'])*len(demand)/max(len(active),1),1,min(P['maxs'],1+r)))
    P['out']=(r+1,work,gap,best.flow.length@best.flow.rate/best.flow.rate.sum()*unit,int(np.isneginf(s.margin).sum()))
    return best, proof
