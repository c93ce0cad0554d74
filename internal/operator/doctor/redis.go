package doctor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/nonce"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

const (
	redisURL      = "REDIS_URL"
	clusterAdvice = "this server is part of a cluster: add ?cluster=true"
	redisRights   = "~allscale:* +@scripting +@stream +get +set +del"
)

func (c *checker) checkRedis(ctx context.Context) {
	timeouts := config.DefaultTimeouts
	client, err := redisconn.FromSettings(c.settings.Redis, timeouts)
	if err != nil {
		c.add(Fail, redisURL, err.Error())
		return
	}
	if client == nil {
		c.add(Warn, redisURL, "there is no Redis, so a webhook that comes while Postgres is down is lost: set this to a Redis")
		return
	}
	defer client.Close()
	for _, note := range redisconn.Notes(c.settings.Redis) {
		c.add(OK, redisURL, note)
	}
	m := metrics.New("")
	stream := rescue.New(client, timeouts, nil, c.settings.RescueMaxEntries, m)
	if err := stream.Ping(ctx); redis.HasErrorPrefix(err, "MOVED") {
		c.add(Fail, redisURL, clusterAdvice)
		return
	} else if err != nil {
		c.add(Fail, redisURL, "Redis takes no writes: check that it runs, is the primary and has memory, the host, password and TLS, "+
			"and that this user has "+redisRights+": "+err.Error())
		return
	}

	ctx, cancel := context.WithTimeout(ctx, 5*timeouts.Redis)
	defer cancel()
	if clock, err := client.Time(ctx).Result(); err == nil {
		c.checkClock("Redis's", clock)
	}
	c.checkRedisServer(ctx, client)
	err = cmp.Or(stream.Rehearse(ctx), nonce.New(client, timeouts.Nonce, m).Rehearse(ctx))
	c.expect(err == nil, redisURL, "a made-up request was rescued and drained, and its nonce claimed",
		Fail, fmt.Sprint("Redis refuses a step of rescue or of a nonce: it must be 6.0 or later, and this user needs ", redisRights, ": ", err))
	if err == nil && c.database != nil {
		c.checkDatabases(ctx, rescue.NewDatabases(client, timeouts.Redis, c.database), c.database.Status(), stream)
	}
}

func (c *checker) checkDatabases(ctx context.Context, list *rescue.Databases, status monitor.Status, stream *rescue.Stream) {
	var backlog health.Backlog
	ownership, err := list.Look(ctx)
	if err == nil {
		backlog, err = stream.Measure(ctx, ownership)
	}
	if ownership.Guest() {
		c.add(Warn, redisURL, ownership.Explain())
	}
	if backlog.Foreign > 0 {
		c.add(Warn, redisURL, fmt.Sprintf("%d request(s) wait for other databases (%s): if this one replaces one of them, run `receiver take-over --from ID`",
			backlog.Foreign, strings.Join(slices.Compact(slices.Sorted(maps.Values(ownership.Others))), ", ")))
	}
	if status.Current && status.Has.Max(ownership.HighWater) != status.Has {
		c.add(Warn, databaseURL, fmt.Sprintf("the database went back, unless its newest rows were deleted: it ends at payment %d and payout %d, "+
			"where Redis remembers %d and %d. New rows will start above those; reconcile the unpaid orders",
			status.Has.Payment, status.Has.Payout, ownership.HighWater.Payment, ownership.HighWater.Payout))
	}
	switch {
	case err != nil:
		c.add(Fail, redisURL, "the rescue stream cannot be read: "+err.Error())
	case backlog.Full:
		c.add(Fail, "RESCUE_MAX_ENTRIES", "the rescue stream is full: bring Postgres back, or raise this")
	case backlog.Depth > 0:
		c.add(Warn, redisURL, fmt.Sprintf("%d request(s) wait in the rescue stream: a running receiver drains them once Postgres takes them", backlog.Depth))
	}
	if backlog.SetAside > 0 {
		c.add(Warn, "ALLSCALE_API_SECRET_PREVIOUS", fmt.Sprintf("%d rescue entries match no secret: set this to the one that sealed them", backlog.SetAside))
	}
}

// checkRedisServer checks the server's cluster mode, persistence and eviction policy. It reads them from INFO, since
// managed services usually forbid CONFIG.
func (c *checker) checkRedisServer(ctx context.Context, client redis.UniversalClient) {
	node := redis.Cmdable(client)
	cluster, clustered := client.(*redis.ClusterClient)
	if clustered {
		if owner, err := cluster.MasterForKey(ctx, rescue.StreamKey); err == nil {
			node = owner
		}
	}
	text, err := node.Info(ctx).Result()
	if err != nil {
		c.add(Warn, redisURL, "INFO is refused: check by hand that appendonly is yes and maxmemory-policy is noeviction")
		return
	}
	info := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}

	c.add(OK, redisURL, "Redis "+info["redis_version"])
	if info["cluster_enabled"] == "1" && !clustered {
		c.add(Fail, redisURL, clusterAdvice)
	}
	c.expect(info["aof_enabled"] == "1", redisURL, "persistence is on (appendonly yes)",
		Warn, "persistence is off or by snapshot only, so a Redis restart loses rescued payments: set appendonly yes, "+
			"or where the host has no such setting, keep a replica")

	policy := info["maxmemory_policy"]
	level := Warn
	victims := "nonces"
	// Upstash's optimistic-volatile policy goes on to evict keys that have no expiry, as allkeys does.
	if strings.HasPrefix(policy, "allkeys") || policy == "optimistic-volatile" {
		level = Fail
		victims = "rescued payments"
	}
	c.expect(policy == "noeviction", redisURL, "there is no eviction (maxmemory-policy noeviction)",
		level, fmt.Sprintf("eviction by %s can delete %s: set maxmemory-policy noeviction", policy, victims))
}
