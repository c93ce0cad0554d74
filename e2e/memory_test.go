//go:build slow

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// deployAlone is for a test of memory, which is too heavy to run beside others.
func deployAlone(t *testing.T) deployment {
	t.Helper()
	d := deployOn(t, testenv.NewDatabase(t), testenv.NewRedis(t))
	d.binary = plainBinary(t)
	return d
}

func TestCSVStreamsInConstantMemory(t *testing.T) {
	d := deployAlone(t)
	d.ok("migrate")
	d.fill(60_000)
	p := d.start("payments", "--format", "csv", "--follow")
	d.pg.Run(t, `INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol) VALUES ('s0', 'later', 1, 'USDT')`)
	testenv.Eventually(t, func(t require.TestingT) { require.Contains(t, p.stdout.tail(), ",later,") })

	peak := p.peakMemory()
	exported := p.stdout.String()
	require.Less(t, peak, int64(len(exported)))
	require.Equal(t, 60_000, strings.Count(exported, ",'=1+1"))
	require.Equal(t, 60_000, strings.Count(exported, ",0.100000000000000001,"))
}

func TestAThousandLargeBodiesStayUnder256MB(t *testing.T) {
	d := deployAlone(t)
	r := d.spawn()
	// Authentic, and nearly all extra_obj: the kind that is copied most on its way.
	large := r.payment(`extra_obj={"lines":[` + strings.Repeat(`["some text",12345],`, 52_000) + `0]}`)
	large.Body = append(large.Body, bytes.Repeat([]byte(" "), 1<<20-len(large.Body))...)
	request, err := large.Request(t.Context())
	require.NoError(t, err)
	var wire bytes.Buffer
	require.NoError(t, request.Write(&wire))

	// All are in flight at once: none gets its last byte until every one has sent the rest.
	var started, finished sync.WaitGroup
	started.Add(1000)
	for range 1000 {
		finished.Go(func() {
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", r.addr)
			if !assert.NoError(t, err) {
				started.Done()
				return
			}
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
			_, _ = conn.Write(wire.Bytes()[:wire.Len()-1])
			started.Done()
			started.Wait()
			_, _ = conn.Write(wire.Bytes()[wire.Len()-1:])
			_, _ = conn.Read(make([]byte, 1))
		})
	}
	started.Wait()
	r.eventually("200", r.payment())
	finished.Wait()
	require.Greater(t, r.metric(t, `requests_total{outcome="overloaded",store="default"}`), 500.0)

	peak := r.peakMemory()
	t.Logf("peak resident memory: %d MB", peak/1e6)
	require.Less(t, peak, int64(256e6))
}

// peakSoFar is 0 once the process has ended, and where there is no /proc.
func (p *process) peakSoFar() int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid))
	var kibibytes int64
	if _, line, found := strings.Cut(string(status), "VmHWM:"); found {
		_, err := fmt.Sscan(line, &kibibytes)
		require.NoError(p.t, err)
	}
	return kibibytes << 10
}

// peakMemory ends the process, and returns the most that it ever had resident.
func (p *process) peakMemory() int64 {
	p.t.Helper()
	// On Linux a child's rusage starts from its parent's, so ask while it lives.
	if peak := p.peakSoFar(); peak > 0 {
		return peak
	}
	p.stop(syscall.SIGTERM)
	return p.command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
}

func TestAWorkbookIsStreamedAndHasALimit(t *testing.T) {
	d := deploy(t)
	d.ok("migrate")
	// One more than a sheet has room for. The indexes would only make it slow.
	d.pg.Run(t, `DROP INDEX allscale.payments_intent, allscale.payments_order;
		ALTER TABLE allscale.payments DROP CONSTRAINT payments_webhook_id_store_key, DROP CONSTRAINT payments_transaction_id_store_key;
		INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol)
		SELECT CASE WHEN n <= 300000 THEN 'part' ELSE 'rest' END, n, 1, 'USDT' FROM generate_series(1, 1048576) n`)
	require.Contains(t, d.fails("report", "--since", "1d", "-o", "all.xlsx"), "has 1048576 payments, and a sheet has room for 1048575")
	require.Contains(t, d.with("TMPDIR=/none").fails("report", "--since", "1d", "--store", "part", "-o", "part.xlsx"), "set TMPDIR")
	files, err := os.ReadDir(d.dir)
	require.NoError(t, err)
	require.Empty(t, files, "no half-made file is left")

	p := d.start("report", "--since", "1d", "--store", "part", "-o", "part.xlsx")
	var peak int64
	running := true
	for running {
		select {
		case <-p.exited:
			running = false
		case <-time.After(20 * time.Millisecond):
			peak = max(peak, p.peakSoFar())
		}
	}
	require.Zero(t, p.wait(), p.text())
	require.Less(t, peak, int64(150e6))
}
