package e2e

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

type payloadCase struct {
	Name, Append, Separator, Prefix, Outcome, Names string

	Set   map[string]string
	Drop  []string
	Body  *string
	HTTP  int
	Row   map[string]*string
	Warns *bool
}

func (c payloadCase) body(base map[string]string) []byte {
	members := maps.Clone(base)
	maps.Copy(members, c.Set)
	var written []string
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !slices.Contains(c.Drop, name) {
			written = append(written, `"`+name+`":`+members[name])
		}
	}
	if c.Append != "" {
		written = append(written, c.Append)
	}
	text := c.Prefix + "{" + strings.Join(written, cmp.Or(c.Separator, ",")) + "}"
	if c.Body != nil {
		text = *c.Body
	}

	random := rand.NewChaCha8([32]byte{})
	return regexp.MustCompile(`\{id\}|<[0-9A-F]{2}>|\{random:\d+\}`).ReplaceAllFunc([]byte(text), func(mark []byte) []byte {
		if oneByte, err := hex.DecodeString(strings.Trim(string(mark), "<>")); err == nil {
			return oneByte
		}
		if digits, err := strconv.Atoi(strings.Trim(string(mark), "{random:}")); err == nil {
			noise := make([]byte, digits/2)
			_, _ = random.Read(noise)
			return hex.AppendEncode(nil, noise)
		}
		return []byte(c.Name)
	})
}

func TestPayloadCases(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	data, err := os.ReadFile("testdata/payload-cases.json")
	require.NoError(t, err)
	var file struct {
		Base  map[string]string
		Cases []payloadCase
	}
	require.NoError(t, json.Unmarshal(data, &file))
	require.NotEmpty(t, file.Cases)

	for _, c := range file.Cases {
		t.Run(c.Name, func(t *testing.T) {
			w := r.webhook(webhookPath, c.body(file.Base))
			id := "whk_" + c.Name
			w.Stamp.ID = id
			reply, err := w.Send(t.Context())
			require.NoError(t, err)
			require.Equal(t, c.HTTP, reply.Status, string(reply.Body))
			require.Contains(t, string(reply.Body), c.Names)
			require.Equal(t, c.Outcome+"|"+hex.EncodeToString(w.Body)+"|t", d.pg.Text(t,
				`SELECT outcome, encode(body, 'hex'), strpos(coalesce(reason, ''), $2) > 0 FROM allscale.deliveries WHERE webhook_id = $1`, id, c.Names))

			column := func(sql string) []string {
				return d.pg.Rows(t, `SELECT `+sql+` FROM allscale.payments WHERE transaction_id = $1`, "txn_"+c.Name)
			}
			require.Equal(t, c.Outcome == "stored", len(column("seq")) == 1)
			for name, want := range c.Row {
				require.Equal(t, []string{*cmp.Or(want, new("NULL"))}, column(name+"::text"), name)
			}
			if c.Warns != nil {
				require.Equal(t, []string{strconv.FormatBool(*c.Warns)}, column(`(cardinality(warnings) > 0)::text`))
			}
		})
	}
}
