package store_test

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var sqlWord = regexp.MustCompile(`\b(SELECT|FROM|WHERE|AND|ORDER BY|UPDATE)\b`)

// A piece of a query is no statement, so Postgres would refuse it.
func TestEveryQueryStandsWhole(t *testing.T) {
	_, pg := storetest.SetUp(t)
	conn, err := pg.Acquire(t.Context())
	require.NoError(t, err)
	defer conn.Release()
	sources, err := filepath.Glob("*/*.go")
	require.NoError(t, err)

	queries := 0
	files := token.NewFileSet()
	for _, path := range sources {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(files, path, nil, 0)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			text, isText := node.(*ast.BasicLit)
			if !isText || !sqlWord.MatchString(text.Value) {
				continue
			}
			queries++
			sql := strings.Trim(text.Value, "`")
			if strings.Contains(sql, "@") {
				sql, _, err = store.Args{}.RewriteQuery(t.Context(), nil, sql, nil)
				require.NoError(t, err)
			}
			_, err = conn.Conn().PgConn().Prepare(t.Context(), "", sql, nil)
			assert.NoError(t, err, files.Position(text.Pos()).String())
		}
	}
	require.Greater(t, queries, 50)
}

func TestGoAndSQLTakeTheSameOrderingLock(t *testing.T) {
	_, pg := storetest.SetUp(t)
	key := fmt.Sprint(store.OrderingLock)
	require.Equal(t, "7020105162008128613", key, "a released binary takes it by this number")
	require.Equal(t, key, pg.Text(t, `SELECT allscale.ordering_lock()`))
	require.Equal(t, "ordering_lock", pg.Text(t, `SELECT proname FROM pg_proc WHERE strpos(prosrc, $1) > 0`, key))
}
