package schema_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The files in schema are what people read and change, and the migrations are
// what runs. Postgres's own dump of each must be the same, but for comments.
func TestAMigratedDatabaseEqualsTheSchemaFiles(t *testing.T) {
	_, migrated := storetest.SetUp(t)
	written := testenv.NewDatabase(t)
	// The files are read in the order of their names, and one function may call a later one.
	written.Run(t, `ALTER DATABASE `+written.Name+` SET check_function_bodies = off`)
	written.Reset()
	written.Run(t, `CREATE SCHEMA allscale`)
	for _, folder := range []string{"types", "tables", "match/tables", "functions", "match", "views", "triggers", "compat"} {
		files, err := filepath.Glob(folder + "/*.sql")
		require.NoError(t, err)
		require.NotEmpty(t, files)
		for _, file := range files {
			sql, err := os.ReadFile(file)
			require.NoError(t, err)
			written.Run(t, string(sql))
		}
	}

	want := definitions(t, written)
	got := definitions(t, migrated)
	require.Contains(t, want, "payments; Type: TABLE")
	const advice = "see \"Changing the schema\" in CONTRIBUTING.md"
	for name, definition := range want {
		assert.Equal(t, definition, got[name], "%s: %s", name, advice)
	}
	for name := range got {
		assert.NotEmpty(t, want[name], "%s is in no file: drop it in a migration", name)
	}
}

var (
	dumpHeading = regexp.MustCompile(`^(.*); Schema: .*`)
	// pg_dump's restrict lines hold a random key.
	notSQL = regexp.MustCompile(`--.*|\\(un)?restrict .*`)
)

// definitions returns what pg_dump says of each object, without comments and blank lines.
func definitions(t *testing.T, pg testenv.Database) map[string]string {
	t.Helper()
	// The migration log is goose's own table.
	dump := testenv.PostgresTool(t, "pg_dump", "--schema-only", "--exclude-table=allscale.migrations*", pg.URL())
	objects := map[string]string{}
	for _, object := range strings.Split(dump, "\n-- Name: ")[1:] {
		heading, sql, _ := strings.Cut(object, "\n")
		name := dumpHeading.ReplaceAllString(heading, "$1")
		for line := range strings.Lines(notSQL.ReplaceAllString(sql, "")) {
			if line = strings.TrimSpace(line); line != "" {
				objects[name] += line + "\n"
			}
		}
	}
	return objects
}

func TestEachJobHasOneHome(t *testing.T) {
	_, pg := storetest.SetUp(t)
	for pattern, home := range map[string]string{
		`nextval\('allscale.payments_seq_seq`:         "draw_seq",
		`INSERT INTO allscale.other_events`:           "publish_event",
		`(INSERT INTO|UPDATE) allscale.paid_orders`:   "claim_orders",
		`(DELETE FROM|TRUNCATE) allscale.paid_orders`: "free_order",
		`'wrong_amount'\s*\n`:                         "match_rule",
		`INSERT INTO allscale.refunds`:                "book_refund",
		`SET closed_at = NULL`:                        "reopen_case",
		`INSERT INTO allscale.cases`:                  "open_case",
	} {
		require.Equal(t, home, pg.Text(t, `SELECT proname FROM pg_proc WHERE prosrc ~ $1`, pattern))
	}
}

func TestGoAndSQLNameTheStatusesAlike(t *testing.T) {
	_, pg := storetest.SetUp(t)
	for _, status := range payload.Statuses() {
		require.Equal(t, "t|"+status.Name(), pg.Text(t, `
			INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status) VALUES ('default', $1, allscale.status_code($1))
			RETURNING status = $2, status_name`, status.Name(), int32(status)))
	}
	_, err := pg.Exec(t.Context(), `SELECT allscale.status_code('PAID')`)
	require.ErrorContains(t, err, "case not found")
}
