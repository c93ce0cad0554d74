//go:build slow

package e2e

// The faults of a random history. Each strikes, and each heals, in the midst of traffic.

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const (
	fewestFaults   = 4
	movesForAFault = 600
	// Longer than the sender's lease.
	frozenFor  = 17 * time.Second
	shopOutFor = 6 * time.Second
)

// runScript runs the whole script. Any three seeds in a row have every fault between them.
func (o *randomRun) runScript() {
	all := []func(moves int){
		o.restartRedis, o.terminateReplica, o.cutRedis, o.restartPostgres,
		o.killReplica, o.killPostgres, o.shopRefuses, o.cutPostgres,
		o.freezeSender, o.restore, o.shopHangs, o.promoteStandby,
	}
	count := min(max(fewestFaults, len(o.moves)/movesForAFault), len(all))
	chosen := slices.Concat(all, all)[o.history.Seed*fewestFaults%uint64(len(all)):][:count]
	moves := len(o.moves) / (2*count + 1)
	for _, i := range o.random.Perm(count) {
		if *onlyFailovers {
			o.promoteStandby(moves)
		} else {
			chosen[i](moves)
		}
	}
	o.traffic(len(o.moves), 0, func() {})
}

// fault notes that one begins, and returns what notes its end.
func (o *randomRun) fault(kind history.FaultKind) (end func()) {
	begin := o.now()
	return func() {
		o.note(func(h *history.History) {
			h.Faults = append(h.Faults, history.Fault{Span: history.Span{Begin: begin, End: o.now()}, Kind: kind})
		})
	}
}

func (o *randomRun) outage(kind history.FaultKind, moves int, strike, heal func()) {
	var end func()
	o.traffic(moves, 0, func() {
		end = o.fault(kind)
		strike()
	})
	o.traffic(moves, time.Second, heal)
	end()
}

func (o *randomRun) killReplica(moves int)      { o.replaceReplica(moves, syscall.SIGKILL) }
func (o *randomRun) terminateReplica(moves int) { o.replaceReplica(moves, syscall.SIGTERM) }

func (o *randomRun) replaceReplica(moves int, signal syscall.Signal) {
	i := o.random.IntN(len(o.replicas))
	o.outage(history.FaultKind("replica "+signal.String()), moves, func() { o.replicas[i].Load().stop(signal) }, func() { o.startReplica(i) })
}

func (o *randomRun) killPostgres(moves int) {
	o.outage("Postgres killed", moves, func() { o.primary.Kill(o.t) }, func() { o.primary.Restart(o.t) })
}

func (o *randomRun) restartPostgres(moves int) {
	o.outage("Postgres restarted", moves, func() { o.primary.Stop() }, func() { o.primary.Restart(o.t) })
}

func (o *randomRun) restartRedis(moves int) {
	o.outage(history.RedisAway, moves, func() { o.redisServer.Kill(o.t) }, func() { o.redisServer.Restart(o.t) })
}

// cutPostgres loses the replies to what is committed meanwhile, and then the connections.
func (o *randomRun) cutPostgres(moves int) {
	o.outage("connections to Postgres cut", moves, func() { o.cut(o.address) }, func() { o.address.Heal(o.t) })
}

func (o *randomRun) cutRedis(moves int) {
	o.outage(history.RedisAway, moves, func() { o.cut(o.redisLink) }, func() { o.redisLink.Heal(o.t) })
}

func (o *randomRun) cut(link *testenv.Proxy) {
	link.DropReplies(o.t)
	time.Sleep(300 * time.Millisecond)
	link.Stop()
}

func (o *randomRun) freezeSender(moves int) {
	sent := func(i int) float64 {
		return o.replicas[i].Load().metric(o.t, `forward_attempts_total{destination="default",result="delivered"}`)
	}
	lead := sent(1) - sent(0)
	victim := o.replicas[0].Load()
	var end func()
	o.traffic(moves, 2*time.Second, func() {
		if sent(1)-sent(0) > lead {
			victim = o.replicas[1].Load()
		}
		end = o.fault(history.Frozen)
		victim.signal(syscall.SIGSTOP)
	})
	defer victim.signal(syscall.SIGCONT)
	o.traffic(moves*2/3, frozenFor, func() {})
	o.traffic(moves/3, 0, func() {
		victim.signal(syscall.SIGCONT)
		end()
	})
}

func (o *randomRun) shopRefuses(moves int) { o.shopIsOut(moves, refusing) }
func (o *randomRun) shopHangs(moves int)   { o.shopIsOut(moves, hanging) }

// shopIsOut lasts long enough for the operator to give up on what is parked.
func (o *randomRun) shopIsOut(moves int, bad mood) {
	defer o.fault(history.FaultKind(fmt.Sprint("shop ", bad)))()
	o.mood.Store(int32(bad))
	o.traffic(moves, shopOutFor, func() {})
	o.dismissParked()
	o.traffic(moves, shopOutFor, func() {})
	o.mood.Store(int32(moody))
}

func (o *randomRun) promoteStandby(moves int) {
	o.standby = testenv.NewStandby(o.t, o.pg, true)
	o.pg.Run(o.t, `SET LOCAL synchronous_commit = on; SELECT pg_logical_emit_message(true, 'test', '')`) // so it has all that came before
	var stopCancelling func()
	o.outage(history.Failover, moves, func() {
		o.standby.Link.Stop()
		stopCancelling = o.cancelWaits()
	}, func() {
		o.whileIDsAreReused(func() {
			stopCancelling()
			o.failOver()
		})
	})
}

// restore follows docs/backups.md, while the replicas serve.
func (o *randomRun) restore(moves int) {
	o.drained() // or else the backup could lack what was rescued before it
	backedUp := o.now()
	end := o.fault(history.Restore)
	o.traffic(moves, time.Second, func() { o.script("Back up") })
	o.traffic(moves, 2*time.Second, func() {
		o.whileIDsAreReused(func() { o.script("In place") })
		end()
	})

	var since []history.Step
	var oldestFirst []*shopCheckout
	o.note(func(h *history.History) {
		for _, c := range h.Checkouts {
			oldestFirst = append(oldestFirst, o.checkouts[c.ID])
		}
		since = slices.DeleteFunc(slices.Clone(h.Steps), func(s history.Step) bool { return s.End < backedUp })
	})
	did := func(c *shopCheckout, actions ...history.Action) bool {
		return slices.ContainsFunc(since, func(s history.Step) bool { return s.Checkout == c.ID && slices.Contains(actions, s.Action) })
	}
	var list strings.Builder
	for _, c := range oldestFirst {
		if did(c, history.Create, history.Register) {
			testenv.Eventually(o.t, func(t require.TestingT) { require.Equal(t, "200", o.register(c, false)) })
		}
		if did(c, history.Create, history.Register, history.Webhook) {
			fmt.Fprintln(&list, c.ID)
		}
	}
	o.write("intents.txt", list.String())
	o.start("reconcile", "--file", "intents.txt").wait() // which fails for a conflict, and leaves that to a person
	for _, c := range oldestFirst {
		if did(c, history.Erase) {
			o.erase(c)
		}
	}
}
