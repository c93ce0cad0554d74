package schema_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The files in schema are what people read and change, and the migrations are
// what runs. Postgres's own dump of each must be the same, to the letter.
func TestAMigratedDatabaseEqualsTheSchemaFiles(t *testing.T) {
	_, migrated := storetest.SetUp(t)
	written := testenv.NewDatabase(t)
	// The files are read in the order of their names, and one function may call a later one.
	written.Run(t, `ALTER DATABASE `+written.Name+` SET check_function_bodies = off`)
	written.Reset()
	written.Run(t, `CREATE SCHEMA allscale`)
	for _, folder := range []string{"types", "tables", "functions", "views", "triggers"} {
		files, err := filepath.Glob(folder + "/*.sql")
		require.NoError(t, err)
		require.NotEmpty(t, files)
		for _, file := range files {
			sql, err := os.ReadFile(file)
			require.NoError(t, err)
			written.Run(t, string(sql))
		}
	}

	definitions := func(pg testenv.Database) string {
		// The migration log is goose's own table.
		dump := testenv.PostgresTool(t, "pg_dump", "--schema-only", "--exclude-table=allscale.migrations*", pg.URL())
		return regexp.MustCompile(`(?m)^\\(un)?restrict .*$`).ReplaceAllString(dump, "") // a random key
	}
	require.Contains(t, definitions(written), "CREATE FUNCTION allscale.judge_payment")
	require.Equal(t, definitions(written), definitions(migrated), "a change to the schema needs both its file and a migration")
}
