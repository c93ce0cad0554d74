package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
)

const (
	redisURL      = "REDIS_URL"
	clusterAdvice = "this server is part of a cluster: add ?cluster=true"
)

func (e *exam) checkRedis(ctx context.Context) {
	client, err := redisconn.FromSettings(e.settings.Redis)
	if err != nil {
		e.add(Fail, redisURL, err.Error())
		return
	}
	if client == nil {
		e.add(Warn, redisURL, "there is no Redis, so a webhook that comes while Postgres is down is lost: set this to a Redis")
		return
	}
	defer client.Close()
	if err := redisconn.Check(ctx, client); redis.HasErrorPrefix(err, "MOVED") {
		e.add(Fail, redisURL, clusterAdvice)
		return
	} else if err != nil {
		e.add(Fail, redisURL, "Redis takes no writes: check that it runs, is the primary and has memory, and the host, password and TLS: "+err.Error())
		return
	}

	ctx, cancel := context.WithTimeout(ctx, 5*redisconn.Timeout)
	defer cancel()
	if clock, err := client.Time(ctx).Result(); err == nil {
		e.checkClock("Redis's", clock)
	}
	e.checkRedisServer(ctx, client)
	backlog, err := rescue.New(client, nil, e.settings.RescueMaxEntries, metrics.New("")).Backlog(ctx)
	switch {
	case err != nil:
		e.add(Fail, redisURL, "the rescue stream cannot be read: allow this user the stream and scripting commands: "+err.Error())
	case backlog.Full:
		e.add(Fail, "RESCUE_MAX_ENTRIES", "the rescue stream is full: bring Postgres back, or raise this")
	case backlog.Depth > 0:
		e.add(Warn, redisURL, fmt.Sprintf("%d request(s) wait in the rescue stream: a running receiver drains them once Postgres takes them", backlog.Depth))
	}
	if backlog.SetAside > 0 {
		e.add(Warn, "ALLSCALE_API_SECRET_PREVIOUS", fmt.Sprintf("%d rescue entries match no secret: set this to the one that sealed them", backlog.SetAside))
	}
}

// checkRedisServer reads INFO, since managed services usually forbid CONFIG.
func (e *exam) checkRedisServer(ctx context.Context, client redis.UniversalClient) {
	node := redis.Cmdable(client)
	cluster, clustered := client.(*redis.ClusterClient)
	if clustered {
		if owner, err := cluster.MasterForKey(ctx, rescue.StreamKey); err == nil {
			node = owner
		}
	}
	text, err := node.Info(ctx).Result()
	if err != nil {
		e.add(Warn, redisURL, "INFO is refused: check by hand that appendonly is yes and maxmemory-policy is noeviction")
		return
	}
	info := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}

	var major, minor int
	_, _ = fmt.Sscanf(info["redis_version"], "%d.%d", &major, &minor) // unreadable counts as too old
	e.expect(major*100+minor >= 602, redisURL, "Redis "+info["redis_version"],
		Fail, "Redis "+info["redis_version"]+" cannot drain the rescue stream: upgrade to 6.2 or later")
	if info["cluster_enabled"] == "1" && !clustered {
		e.add(Fail, redisURL, clusterAdvice)
	}
	e.expect(info["aof_enabled"] == "1", redisURL, "persistence is on (appendonly yes)",
		Warn, "persistence is off or by snapshot only, so a Redis restart loses rescued payments: set appendonly yes")

	policy := info["maxmemory_policy"]
	level, victims := Warn, "nonces"
	if strings.HasPrefix(policy, "allkeys") {
		level, victims = Fail, "rescued payments"
	}
	e.expect(policy == "noeviction", redisURL, "there is no eviction (maxmemory-policy noeviction)",
		level, fmt.Sprintf("eviction by %s can delete %s: set maxmemory-policy noeviction", policy, victims))
}
