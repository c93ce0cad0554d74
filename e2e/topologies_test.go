//go:build slow

package e2e

// Poolers and clusters, which take long to start or to fail over.

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestPgBouncerInTransactionMode(t *testing.T) {
	d := deployEmpty(t)
	host, port, _ := net.SplitHostPort(d.pg.Addr)
	bouncer := testenv.OwnProgram(t, "pgbouncer", "process up", map[string]string{
		"users": `"postgres" "hush"`,
		"pgbouncer.ini": fmt.Sprintf("[databases]\nshop = host=%s port=%s dbname=%s\n", host, port, d.pg.Name) + `[pgbouncer]
listen_addr = 127.0.0.1
listen_port = PORT
unix_socket_dir =
auth_type = scram-sha-256
auth_file = DIR/users
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
server_reset_query_always = 1
`}, "pgbouncer.ini")
	d.shell = d.with("DATABASE_URL=postgres://postgres:hush@" + bouncer.Addr() + "/shop")

	var starting []*process
	for range 8 {
		starting = append(starting, d.start("serve"))
	}
	var answers []<-chan string
	for _, p := range starting {
		r := listening(p)
		for range 5 {
			answers = append(answers, inBackground(t.Context(), r.payment()))
		}
	}
	for _, answer := range answers {
		require.Equal(t, "200 stored", <-answer)
	}
	require.Equal(t, 40, strings.Count(d.ok("payments"), "intent_test_"))
	require.Contains(t, string(get(t, listening(starting[0]).admin).Body), "493.60")
	require.Contains(t, d.ok("doctor"), "migrations are applied")

	s := newShop(t)
	puller := d.serve(append(s.settings(), withToken)...)
	polled := puller.poll(40)
	puller.call(http.StatusOK, `PUT /v1/checkouts/default/a {"price":{"amount":12.34,"currency":"USD"}}`)
	listening(starting[0]).order("a")
	require.Contains(t, <-polled, `"match":"matched"`)
	s.has("a")

	prisma := d.serve("DATABASE_URL=postgresql://postgres:hush@" + bouncer.Addr() + "/shop?pgbouncer=true&connection_limit=1&schema=public&keepalives=1")
	prisma.expect("200 stored", prisma.payment())
	prisma.await("are ignored: pgbouncer, connection_limit, schema, keepalives")
	require.Contains(t, d.with("DATABASE_URL=postgres://postgres:hush@"+bouncer.Addr()+"/shop?geqo=off").fails("serve"), "unsupported startup parameter")
	require.Contains(t, d.with("DATABASE_URL=postgres://postgres:hush2@"+bouncer.Addr()+"/shop").fails("serve"), "authentication failed")
	require.Contains(t, d.with("DATABASE_URL=postgres://postgres:hush@"+bouncer.Addr()+"/absent").fails("serve"), "no such database")
}

func TestRedisSentinelThroughAFailover(t *testing.T) {
	t.Parallel()
	master, masterClient := testenv.OwnRedis(t, "--repl-diskless-sync-delay", "0")
	_, replica := testenv.OwnRedis(t, "--replicaof", "127.0.0.1", strconv.Itoa(master.Port))
	testenv.Eventually(t, func(t require.TestingT) {
		require.Contains(t, masterClient.Info(context.Background()).Val(), "state=online")
	})
	sentinel := testenv.OwnProgram(t, "redis-server", "+slave", map[string]string{"sentinel.conf": fmt.Sprintf(
		"bind 127.0.0.1\nport PORT\nsentinel monitor main 127.0.0.1 %d 1\nsentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 3000\n", master.Port),
	}, "DIR/sentinel.conf", "--sentinel")
	d := deployOn(t, testenv.NewDatabase(t), replica, "REDIS_URL=redis://"+sentinel.Addr()+"?master_name=main")

	away := d.serve(noPostgres)
	before := away.payment()
	after := away.payment()
	away.expect(unavailable, before)
	testenv.Eventually(t, func(t require.TestingT) { require.EqualValues(t, 1, d.rescueDepth(t)) })
	master.Kill(t)
	testenv.Eventually(t, func(c require.TestingT) {
		away.expect(unavailable, after)
		require.EqualValues(c, 2, d.rescueDepth(c))
	})

	r := d.serve()
	d.stored(before, after)
	r.eventually("409 nonce_replayed", r.payment())
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	var nodes []testenv.Redis
	var first testenv.Server
	for i, slots := range [][2]int{{0, 5000}, {5001, 10000}, {10001, 16383}} {
		server, node := testenv.OwnRedis(t, "--cluster-enabled", "yes", "--cluster-port", "0")
		require.NoError(t, node.ClusterAddSlotsRange(t.Context(), slots[0], slots[1]).Err())
		nodes = append(nodes, node)
		if i == 0 {
			first = server
		}
		require.NoError(t, node.ClusterMeet(t.Context(), "127.0.0.1", strconv.Itoa(first.Port)).Err())
	}
	for _, node := range nodes {
		testenv.Eventually(t, func(t require.TestingT) {
			require.Contains(t, node.ClusterInfo(context.Background()).Val(), "cluster_state:ok")
		})
	}

	d := deployOn(t, testenv.NewDatabase(t), nodes[0], "REDIS_URL="+nodes[0].URL+"?cluster=true")
	r := exercise(t, d)
	for i := range 20 {
		w := r.payment()
		w.Stamp.Nonce = strconv.Itoa(i)
		r.eventually("409 nonce_replayed", w)
	}
	for _, node := range nodes {
		require.NotEmpty(t, node.Keys(t.Context(), "allscale:nonce:*").Val())
	}
	require.Contains(t, d.ok("doctor"), "no eviction")
	require.Contains(t, d.with("REDIS_URL="+nodes[0].URL).fails("doctor"), "cluster=true")
}
