package e2e

import (
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"

	goredis "github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// another is a deployment on the same Redis and credentials, with a database of its own.
func (d deployment) another() deployment {
	return deployOn(d.t, testenv.NewDatabase(d.t), d.redis)
}

func TestStagingOnProductionsRedisGetsNoneOfItsPayments(t *testing.T) {
	for _, stagingFirst := range []bool{false, true} {
		t.Run(fmt.Sprint("staging first=", stagingFirst), func(t *testing.T) {
			production := deploy(t)
			staging := production.another()
			if stagingFirst {
				staging.serve()
			}
			live, liveProxy := throughProxy(t, production)
			trial, trialProxy := throughProxy(t, staging)
			guest := trial
			itsDeployment := staging
			if stagingFirst {
				guest = live
				itsDeployment = production
			}
			guest.await("belongs to another database.*left alone.*receiver take-over")
			require.Regexp(t, "warn .*belongs to another database", itsDeployment.ok("doctor"))

			liveProxy.Stop()
			restarted := production.serve("DATABASE_URL=" + localdb.PostgresURL(liveProxy.Listen, production.pg.Name))
			paid := live.payment()
			afterRestart := restarted.payment()
			test := trial.payment()
			live.expect(unavailable, paid)
			restarted.expect(unavailable, afterRestart)
			trial.awaitMetric("rescue_foreign_depth", 2)

			trialProxy.Stop()
			trial.expect(unavailable, test)
			trialProxy.Heal(t)
			staging.stored(test) // so its drain has run
			liveProxy.Heal(t)
			production.stored(paid, afterRestart)
			staging.stored(test)
		})
	}
}

func TestAReplacedDatabaseTakesOver(t *testing.T) {
	old := deploy(t)
	r, proxy := throughProxy(t, old)
	r.expect("200 stored", r.payment())
	proxy.Stop()
	waiting := r.payment()
	r.expect(unavailable, waiting)
	r.stop(syscall.SIGTERM)

	d := old.another()
	r = d.serve()
	r.awaitMetric("rescue_foreign_depth", 1)
	require.Regexp(t, `warn .*1 request\(s\) wait for other databases`, d.ok("doctor"))
	require.Contains(t, d.fails("take-over", "--from", "nobody"), "knows no database")
	require.Contains(t, d.ok("take-over"), "has taken over")
	d.stored(waiting)
	require.Equal(t, "t", d.pg.Text(t, `SELECT seq > 1 FROM allscale.payments`), "readers of the old one are at 1")
	require.Contains(t, d.ok("take-over"), "already")
}

func TestADatabaseMadeAnewAtTheSameAddressTakesOverByItself(t *testing.T) {
	t.Parallel()
	// A server of its own, since dropping a database first writes every other one to the disk.
	server, admin := testenv.OwnPostgres(t)
	admin.Run(t, `CREATE DATABASE shop`)
	d := deployOn(t, testenv.Connect(t, server.Addr(), "shop"), testenv.NewRedis(t))
	r := d.serve()
	admin.Run(t, `DROP DATABASE `+d.pg.Name+` WITH (FORCE)`)
	w := r.payment()
	r.expect(unavailable, w)
	r.stop(syscall.SIGTERM)

	admin.Run(t, `CREATE DATABASE `+d.pg.Name)
	d.serve()
	d.stored(w)
}

func TestRescueWorksOnRedis6(t *testing.T) {
	t.Parallel()
	server, redis := testenv.OwnRedis(t, "--rename-command", "XAUTOCLAIM", "")
	commands := monitor(t, server.Addr())
	d := deployOn(t, testenv.NewDatabase(t), redis)
	away := d.serve(noPostgres)
	deleted := away.payment()
	neighbour := away.payment()
	aside := as(away.payment(), "st_gone", "st_hush_gone")
	away.expect(unavailable, deleted)
	away.expect(unavailable, neighbour)
	gone := d.serve(noPostgres, "ALLSCALE_API_KEY=st_gone", "ALLSCALE_API_SECRET=st_hush_gone")
	aside.URL = gone.public + webhookPath
	gone.expect(unavailable, aside)
	// A replica read them and died, and then one was deleted by hand.
	read, err := redis.XReadGroup(t.Context(), &goredis.XReadGroupArgs{Streams: []string{rescue.StreamKey, ">"}, Group: "receivers", Consumer: "receiver", Block: -1}).Result()
	require.NoError(t, err)
	require.NoError(t, redis.XDel(t.Context(), rescue.StreamKey, read[0].Messages[0].ID).Err())

	r := d.serve()
	d.stored(neighbour)
	r.awaitMetric("rescue_set_aside", 1)
	d.write(".env", "ALLSCALE_API_SECRET_PREVIOUS=st_hush_gone")
	d.stored(neighbour, aside)
	d.drained()
	d.ok("doctor")

	used := commands.String()
	require.Contains(t, used, `"xclaim"`)
	require.NotRegexp(t, `"\(\d`, used, "an exclusive range needs 6.2")
	newer := map[string][]string{}
	for _, call := range matches(t, `(?m)^\+\S+ \[.*?\] (.*)$`, strings.ToLower(used)) {
		words := matches(t, `"((?:[^"\\]|\\.)*)"`, call)
		if _, asked := newer[words[0]]; !asked {
			newer[words[0]] = newerThan6(t, redis, words[0])
		}
		for _, word := range newer[words[0]] {
			require.NotContains(t, words, word, call)
		}
	}
}

// monitor collects every command that a Redis is sent, scripts' too.
func monitor(t *testing.T, addr string) *output {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	fmt.Fprint(conn, "MONITOR\r\n")
	var seen output
	go func() { _, _ = io.Copy(&seen, conn) }()
	testenv.Eventually(t, func(t require.TestingT) { require.True(t, seen.contains("+OK")) })
	return &seen
}

// newerThan6 asks Redis's own history for those of a command's words, its name included, that came after 6.0.
func newerThan6(t *testing.T, redis testenv.Redis, command string) (words []string) {
	t.Helper()
	docs, err := redis.Do(t.Context(), "COMMAND", "DOCS", command).Result()
	if err != nil { // this Redis is itself older than 7, and has refused whatever it lacks
		require.ErrorContains(t, err, "nknown subcommand")
		return nil
	}
	var walk func(word string, part any)
	walk = func(word string, part any) {
		facts, _ := part.(map[any]any)
		if token, named := facts["token"].(string); named {
			word = strings.ToLower(token)
		}
		if since, _ := facts["since"].(string); since > "6.0.9" && word != "" {
			words = append(words, word)
		}
		arguments, _ := facts["arguments"].([]any)
		for _, argument := range arguments {
			walk("", argument)
		}
	}
	history := docs.(map[any]any)[command]
	require.NotNil(t, history, command)
	walk(command, history)
	return words
}
