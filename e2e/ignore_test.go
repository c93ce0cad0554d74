package e2e

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestKindsCanBeTurnedOff(t *testing.T) {
	d := deploy(t, "RECONCILE_GRACE=0s")
	require.Contains(t, d.with("IGNORE_CASES=unregisterd").fails("serve"), `IGNORE_CASES: "unregisterd" is not one of`)
	r := d.serve("IGNORE_CASES=Unregistered, paid-twice")
	d.register("a", "a", "12.34")
	r.pays("a", "")
	r.pays("a", "")
	r.pays("a", "amount_cents=1")
	r.pays("invoice", "")
	d.pg.Await(t, "4", `SELECT seq FROM allscale.cursors WHERE task = 'unregistered_payments'`)
	r.stop(syscall.SIGTERM)

	d.serve().pays("stranger", "")
	d.cases("wrong_amount a", "unregistered stranger")
}

const ignoredKinds = `SELECT coalesce(string_agg(kind, ' ' ORDER BY kind), 'none') FROM allscale.ignored_cases`

func TestAKindIsIgnoredOnlyIfEveryReplicaSaysSo(t *testing.T) {
	d := deploy(t)
	strict := d.serve("IGNORE_CASES=overpaid")
	lenient := d.serve("IGNORE_CASES=overpaid,wrong_amount")
	require.Equal(t, "overpaid", d.pg.Text(t, ignoredKinds))
	d.register("a", "a", "99")
	lenient.pays("a", "")
	d.cases("wrong_amount a")

	strict.stop(syscall.SIGTERM)
	d.pg.Await(t, "overpaid wrong_amount", ignoredKinds)
	lenient.stop(syscall.SIGTERM)
	require.Equal(t, "overpaid wrong_amount", d.pg.Text(t, ignoredKinds), "commands go by what was last agreed")
}

func TestAnEarlierReleaseCannotIgnoreWhatAReplicaWants(t *testing.T) {
	d := deploy(t)
	r := d.serve("IGNORE_CASES=overpaid,unregistered")
	d.pg.Run(t, `SELECT allscale.ignore_cases('{overpaid,wrong_amount}')`)
	require.Equal(t, "overpaid", d.pg.Text(t, ignoredKinds))
	d.register("a", "a", "99")
	r.pays("a", "")
	d.cases("wrong_amount a")
}
