package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func TestTheGeneratedFilesAreUpToDate(t *testing.T) {
	const root = "../.."
	files, err := generate(root)
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for path, want := range files {
		got, err := os.ReadFile(filepath.Join(root, path))
		require.NoError(t, err)
		require.Equal(t, want, string(got), "%s is out of date: run make generate", path)
	}
}

func TestOnlyAnUnreleasedMigrationIsFilledIn(t *testing.T) {
	const marks = "-- BEGIN COPY OF f.sql\nstale\n-- END COPY\n"
	repository := fstest.MapFS{
		releasedSums:            {Data: fmt.Appendf(nil, "%x  1.sql\n", sha256.Sum256([]byte(marks)))},
		"migrations/1.sql":      {Data: []byte(marks)},
		"migrations/2.sql":      {Data: []byte("-- Why.\n" + marks + "DROP TABLE t;\n")},
		schemaFolder + "/f.sql": {Data: []byte("-- What it does.\nCREATE FUNCTION f() AS $$ SELECT $1 $$;\nREVOKE ALL ON FUNCTION f\n FROM PUBLIC;\n")},
	}
	files, err := migrations(repository)
	require.NoError(t, err)
	require.Equal(t, map[string]string{"migrations/2.sql": `-- Why.
-- BEGIN COPY OF f.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION f() AS $$ SELECT $1 $$;
-- +goose StatementEnd
-- END COPY
DROP TABLE t;
`}, files)

	for _, mistake := range []struct{ path, content, want string }{
		{"migrations/2.sql", "-- BEGIN COPY OF absent.sql\n-- END COPY\n", "absent.sql"},
		{"migrations/2.sql", "-- BEGIN COPY OF f.sql\n", "needs one"},
		{"migrations/1.sql", marks + " ", "must not be edited"},
	} {
		repository[mistake.path].Data = []byte(mistake.content)
		_, err := migrations(repository)
		require.ErrorContains(t, err, mistake.want)
	}
}
