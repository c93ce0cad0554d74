package pgurl_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/pgurl"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

func translated(t *testing.T, given string) (*pgconn.Config, []string) {
	t.Helper()
	url, notes, err := pgurl.Translate(secret.New(given))
	require.NoError(t, err, given)
	config, err := pgconn.ParseConfig(url.Reveal())
	require.NoError(t, err, given)
	return config, notes
}

func TestEachFrameworksSpellingLeadsToTheSamePlace(t *testing.T) {
	const tail = "://shop:p%40ss%20w%2B;d@db.example:6543/orders"
	spellings := []string{
		"jdbc:postgresql://db.example:6543/orders?user=shop&password=p%40ss+w%2B;d&ApplicationName=shop&reWriteBatchedInserts=true&assumeMinServerVersion=14",
		"psql 'postgresql" + tail + "'",
		`host=db.example port = 6543 dbname=orders user=shop password='p@ss w+;d' keepalives_idle=30`,
		`password=p@ss\ w+;d host=db.example port=6543 dbname=orders user=shop`,
		`Host=db.example;Port=6543;Database=orders;Username=shop;Password="p@ss w+;d";Pooling=true;Command Timeout=30;`,
		`User ID=shop; Password='p@ss w+;d'; Server=db.example; Port=6543; Database=orders`,
		`pgsql:host=db.example;port=6543;dbname=orders;user=shop;password="p@ss w+;d"`,
		"postgresql" + tail + "?schema=public&pgbouncer=true&connection_limit=1&pool_timeout=0&socket_timeout=5",
		"postgresql" + tail + "?serverVersion=16&charset=utf8&pool=5&prepared_statements=false&supa=base-pooler.x&gssencmode=disable&prepareThreshold=0",
	}
	for scheme := range strings.FieldsSeq("postgres POSTGRESQL postgresql+asyncpg postgresql+psycopg2 postgis pgsql pdo-pgsql ecto r2dbc:postgresql") {
		spellings = append(spellings, scheme+tail)
	}
	for _, given := range spellings {
		config, notes := translated(t, given)
		require.Equal(t, "shop|p@ss w+;d|db.example|6543|orders", fmt.Sprintf("%s|%s|%s|%d|%s", config.User, config.Password, config.Host, config.Port, config.Database), given)
		delete(config.RuntimeParams, "application_name")
		require.Empty(t, config.RuntimeParams, given)
		require.NotContains(t, fmt.Sprint(notes), "ss w")
	}
}

func TestWhatLibpqUnderstandsIsLeftAsItIs(t *testing.T) {
	for _, given := range []string{
		"postgres://u:a?b#c@one:1,[::1]:2/d%20b?options=-c%20geqo%3Doff&statement_timeout=5s&TimeZone=UTC&my.ssl=1&pool_max_conns=3&application_name=a+b",
		"postgresql:///db?host=/cloudsql/project:region:name&user=a@b.example&password=c@d",
		`host=h user=u password='it\'s \\' options='-c a=b' dbname='' connect_timeout=7`,
	} {
		want, err := pgconn.ParseConfig(given)
		require.NoError(t, err)
		got, notes := translated(t, given)
		describe := func(c *pgconn.Config) string {
			return strings.ToLower(fmt.Sprint(c.Host, c.Port, len(c.Fallbacks), c.User, c.Password, c.Database, c.ConnectTimeout, slices.Sorted(maps.Values(c.RuntimeParams))))
		}
		require.Equal(t, describe(want), describe(got))
		require.Empty(t, notes)
	}
}

func TestTLSIsNeverWeakened(t *testing.T) {
	for given, want := range map[string]string{
		"postgres://h/d?ssl=true":                                                           "require",
		"postgres://h/d?sslmode=no-verify":                                                  "require",
		"postgres://h/d?requiressl=1":                                                       "require",
		"postgres://h/d?ssl=true&sslmode=prefer":                                            "require",
		"postgres://h/d?sslmode=verify-full&ssl=false":                                      "verify-full",
		"postgres://h/d?sslmode=require&sslaccept=strict":                                   "verify-full",
		"postgres://h/d?sslmode=verify-ca&sslaccept=accept_invalid_certs":                   "verify-ca",
		"postgresql+asyncpg://h/d?ssl=verify-full":                                          "verify-full",
		"jdbc:postgresql://h/d?ssl=true":                                                    "verify-full",
		"jdbc:postgresql://h/d?ssl":                                                         "verify-full",
		"jdbc:postgresql://h/d?ssl=true&sslmode=require":                                    "require",
		"jdbc:postgresql://h/d?ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory": "require",
		"r2dbc:postgresql://h/d?sslMode=VERIFY_FULL":                                        "verify-full",
		"Host=h;SSL Mode=VerifyCA":                                                          "verify-ca",
		"Host=h;SSL Mode=Require;Trust Server Certificate=false":                            "verify-full",
		"postgres://h/d?sslcert=ca.pem&sslmode=require":                                     "require",
	} {
		url, _, err := pgurl.Translate(secret.New(given))
		require.NoError(t, err, given)
		require.Regexp(t, "[?&]sslmode="+want+"$", url.Reveal(), given)
	}
}

func TestWhatIsNotUnderstoodIsRefusedUnquoted(t *testing.T) {
	for _, given := range []string{
		"mysql://u:hush@h/d?a=b", "prisma+postgres://h/?api_key=hush", "u:hush@h/d?sslmode=disable", "hush", "postgres:/u:hush@h/d?a=b",
		"postgres://u:12/x?y=hush@h/d", "postgres://h/d?hush", "postgres://h/d?password=hush%zz", "host=h password='hush", "host=h password=a hush",
		"postgres://h/d?sslmode=hush", "postgres://h/d?ssl=hush", "postgres://h/d?sslmod=hush", "postgres://h/d?sslcrl=hush", "postgres://h/d?gssencmode=require",
		"postgres://h/d?ssl_min_protocol_version=TLSv1.3", "jdbc:postgresql:///d?socketFactory=hush", "jdbc:postgresql://h/d?sslfactory=hush",
	} {
		_, _, err := pgurl.Translate(secret.New(given))
		require.Error(t, err, given)
		require.NotContains(t, err.Error(), "hush")
	}
}
