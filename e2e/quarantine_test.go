package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

func TestQuarantineCommands(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	first := r.payment()
	reused := r.payment("webhook_id=" + first.Stamp.ID)
	changed := r.resent(first, "amount_coins=99")
	broken := r.webhook(webhookPath, []byte("not\x1b[2J json\xff"))
	r.expect("200 stored", first)
	r.expect("409 payment_conflict", reused)
	r.expect("409 payment_conflict", changed)
	r.expect("422 invalid_payload", broken)
	r.awaitMetric("quarantine_open", 3)

	require.Regexp(t, `(?s)\n2 .*payment_conflict\n3 .*payment_conflict\n4 .*invalid_payload: body`, d.ok("quarantine", "list"))
	require.Regexp(t, `(?s)!= +transaction_id +`+transactionOf(first)+` +`+transactionOf(reused)+`.*retry 2 --accept`, d.ok("quarantine", "show", "2"))
	require.Regexp(t, `!= +amount_coins +12.340000 +99`, d.ok("quarantine", "show", "3"))
	require.NotContains(t, d.ok("quarantine", "show", "4"), "\x1b")
	require.Equal(t, string(broken.Body), d.ok("quarantine", "show", "4", "--raw"))
	require.Contains(t, d.fails("quarantine", "show", "99"), "not found")

	require.Contains(t, d.fails("quarantine", "retry", "--all"), "2: still quarantined: payment_conflict")
	require.Contains(t, d.fails("quarantine", "retry", "3", "--accept"), "would double")
	require.Equal(t, "2: stored, seq 2\n", d.ok("quarantine", "retry", "2", "--accept"))
	require.Contains(t, d.fails("quarantine", "retry", "2", "--accept"), "not in quarantine")
	r.expect("200 duplicate", r.resent(reused))
	require.Equal(t, []string{transactionOf(first) + "|12.340000", transactionOf(reused) + "|12.340000"},
		d.pg.Rows(t, `SELECT transaction_id, amount_coins FROM allscale.payments ORDER BY seq`))

	d.ok("quarantine", "dismiss", "3", "4")
	require.Contains(t, d.fails("quarantine", "dismiss", "1"), "no open delivery")
	r.awaitMetric("quarantine_open", 0)
	require.Equal(t, []string{"stored", "stored", "dismissed", "dismissed"}, d.pg.Rows(t, `SELECT outcome FROM allscale.deliveries ORDER BY id`))
	require.Contains(t, d.ok("quarantine", "list", "--dismissed", "--format", "json"), `"id":4`)
}

func TestRetryUsesTodaysDecoderAndTheFirstArrivalTime(t *testing.T) {
	d := deploy(t)
	body := sample.Payment()
	d.pg.Run(t, `INSERT INTO allscale.deliveries (store, webhook_id, outcome, reason, body, received_at)
		VALUES ('default', $1, 'quarantined', 'invalid_payload: refused by an older decoder', $2, '2026-01-02T03:04:05Z')`, sample.WebhookID(body), body)
	d.ok("quarantine", "retry", "1")
	require.Equal(t, "stored|t", d.pg.Text(t,
		`SELECT outcome, p.received_at = '2026-01-02T03:04:05Z' FROM allscale.deliveries LEFT JOIN allscale.payments p ON seq = event_seq`))
}
