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
