package schema_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

func TestEightReplicasMigrateAnEmptyDatabaseAtOnce(t *testing.T) {
	t.Parallel()
	pg := testenv.NewDatabase(t)
	var replicas sync.WaitGroup
	for range 8 {
		db := storetest.Open(t, pg.URL())
		replicas.Go(func() {
			version, err := db.Prepare(t.Context(), true)
			assert.NoError(t, err)
			assert.Equal(t, version.Known, version.Applied)
		})
	}
	replicas.Wait()
	require.Empty(t, pg.Rows(t, `SELECT version_id FROM allscale.migrations GROUP BY 1 HAVING count(*) > 1`))
}

func TestEverythingIsInOneSchemaAndEveryColumnHasAComment(t *testing.T) {
	_, pg := storetest.SetUp(t)
	require.Equal(t, []string{"allscale"}, pg.Rows(t, `
		SELECT DISTINCT table_schema FROM information_schema.tables WHERE table_schema NOT IN ('pg_catalog', 'information_schema')`))
	require.Empty(t, pg.Rows(t, `
		SELECT table_name, column_name FROM information_schema.columns
		WHERE table_schema = 'allscale' AND col_description((table_schema || '.' || table_name)::regclass, ordinal_position) IS NULL`))
}

func TestNothingIsWrittenToASchemaThatIsBehind(t *testing.T) {
	t.Parallel()
	pg := testenv.NewDatabase(t)
	db := storetest.Open(t, pg.URL())
	_, err := db.Prepare(t.Context(), false)
	require.ErrorIs(t, err, schema.ErrBehind)
	require.False(t, store.Unreachable(err))
	require.Error(t, db.Record(storetest.Numbered(1, ""))[0].Err)
	require.Equal(t, "NULL", pg.Text(t, `SELECT to_regnamespace('allscale')`))
}

func TestABadURLIsNotQuoted(t *testing.T) {
	for _, url := range []string{
		"postgres://u:hunter2@host:port/db", "postgres://u:hun/ter2@host/db", "postgres://u:hunter2%zz@host/db", "hunter2",
		"postgres://u:hunter2@host/db?sslmode=sometimes", "host=x password='hunter2",
	} {
		_, err := store.Open(secret.New(url), testenv.Timeouts)
		require.ErrorContains(t, err, "DATABASE_URL", url)
		require.NotContains(t, err.Error(), "ter2")
	}
}
