package config_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

// awkward has everything that a shell, a .env library or printf would act on.
const awkward = `st_hush$HOME${X}#1%s%41\n=`

type given struct {
	files, env map[string]string
	args       []string
}

func (g given) load(t *testing.T) (config.Service, keyring.Keys, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, content := range g.files {
		require.NoError(t, os.WriteFile(name, []byte(content), 0o600))
	}
	var settings config.Service
	parser, err := kong.New(&settings, config.Options(os.Getenv, ".env")...)
	require.NoError(t, err)
	for _, flag := range parser.Model.Flags {
		name := strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		t.Setenv(name, g.env[name])
	}
	if _, err := parser.Parse(g.args); err != nil {
		return settings, keyring.Keys{}, err
	}
	keys, err := settings.Keys()
	return settings, keys, errors.Join(settings.Check(), err)
}

func encoded(e encoding.Encoding) func(string) string {
	return func(text string) string {
		text, _ = e.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		return text
	}
}

var savedAs = map[string]func(string) string{
	"clean":             func(text string) string { return text },
	"CR":                strings.NewReplacer("\n", "\r").Replace,
	"trailing spaces":   strings.NewReplacer("\n", " \t\n").Replace,
	"no last line end":  strings.TrimSpace,
	"CRLF":              encoded(unicode.UTF8),
	"byte-order mark":   encoded(unicode.UTF8BOM),
	"UTF-16LE":          encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
	"UTF-16BE":          encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
	"UTF-16LE, no mark": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
	"UTF-16BE, no mark": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
}

func TestASecretIsTheSameHoweverItIsWrittenAndSaved(t *testing.T) {
	env := map[string]string{"ALLSCALE_API_KEY": "st_key"}
	fileEnv := map[string]string{"ALLSCALE_API_KEY": "st_key", "ALLSCALE_API_SECRET_FILE": "file"}
	yamlEnv := map[string]string{"STORES_FILE": "file"}
	const yaml = "stores:\n  - name: default\n    api_key: st_key\n    api_secret: "

	for _, written := range []struct {
		env           map[string]string
		file, content string
	}{
		{env, ".env", "ALLSCALE_API_SECRET=VALUE\n"},
		{env, ".env", "# a comment\n\n  export  ALLSCALE_API_SECRET = VALUE\n"},
		{env, ".env", "OTHER=\"several\nlines\"\nITS=it's # fine\nALLSCALE_API_SECRET=\"VALUE\" # a comment\n"},
		{env, ".env", "ALLSCALE_API_SECRET=\nALLSCALE_API_SECRET=' VALUE '\n"},
		{env, ".env", "ALLSCALE_API_SECRET=“VALUE”\u200b\n"},
		{fileEnv, "file", "VALUE\n"},
		{fileEnv, "file", " \"VALUE\"\n\n"},
		{fileEnv, "file", "export ALLSCALE_API_SECRET='VALUE'\n"},
		{yamlEnv, "file", yaml + "VALUE\n"},
		{yamlEnv, "file", strings.ReplaceAll(yaml, " ", "\u00a0") + "VALUE\u00a0\n"},
		{yamlEnv, "file", "---\n" + strings.Replace(yaml, "st_key", "st_key # the shop", 1) + "' VALUE ' # a comment\n    api_secret_previous:\n"},
	} {
		for how, save := range savedAs {
			t.Run(how, func(t *testing.T) {
				content := save(strings.Replace(written.content, "VALUE", awkward, 1))
				_, keys, err := given{env: written.env, files: map[string]string{written.file: content}}.load(t)
				require.NoError(t, err, written.content)
				require.Equal(t, awkward, keys.Stores[0].Secret.Reveal(), written.content)
				require.Equal(t, "st_key", keys.Stores[0].APIKey.Reveal())
			})
		}
	}
}

func TestFlagsThenEnvironmentThenDotenv(t *testing.T) {
	settings, keys, err := given{
		args: []string{"--webhook-path=/flag", "--allscale-api-key=st_flag"},
		env: map[string]string{
			"WEBHOOK_PATH": "/env", "PUBLIC_PATH": " /env ", "ALLSCALE_API_KEY_FILE": "absent", "ALLSCALE_API_SECRET_FILE": "secret",
			"AUTO_MIGRATE": " false\r", "ALLOWED_CIDRS": "10.1.2.3/8, 2001:db8::1,::ffff:192.0.2.0/120,", "ALLSCALE_API_SECRET_PREVIOUS_FILE": "empty",
		},
		files: map[string]string{"secret": "st_file", "empty": "\n", ".env": "WEBHOOK_PATH=/dotenv\nPUBLIC_PATH=/dotenv\n" +
			"ALLSCALE_API_SECRET=st_dotenv\nMAX_BODY_BYTES=64KiB # plenty\nRATE_LIMIT=600/m\n"},
	}.load(t)
	require.NoError(t, err)
	require.Equal(t, "/flag /env st_flag st_file",
		strings.Join([]string{settings.WebhookPath, settings.PublicPath, keys.Stores[0].APIKey.Reveal(), keys.Stores[0].Secret.Reveal()}, " "))
	require.False(t, keys.Stores[0].Previous.IsSet())
	require.False(t, settings.AutoMigrate)
	require.EqualValues(t, 64<<10, settings.MaxBodyBytes)
	require.Equal(t, config.Rate{Count: 600, Per: time.Minute}, settings.RateLimit)
	require.Equal(t, "[10.0.0.0/8 2001:db8::1/128 192.0.2.0/24]", fmt.Sprint(settings.AllowedCIDRs.Prefixes))
}

func TestABadValueNamesItsSetting(t *testing.T) {
	for name, values := range map[string][]string{
		"ALLSCALE_API_SECRET": {"", " ", `""`, "st_key", "st_hush\nmore"}, "ALLSCALE_API_KEY": {""}, "ALLSCALE_API_SECRET_FILE": {"st_hush"},
		"ADMIN_TOKEN": {" "}, "ADMIN_TOKEN_FILE": {"st_hush", os.DevNull}, "STORES_FILE": {"absent", os.DevNull},
		"MAX_BODY_BYTES": {"0", "-1", "lots", "64MiB"}, "RATE_LIMIT": {"-1", "NaN", "5/week"}, "ALLOWED_CIDRS": {"10.0.0.0/33", "host", ","},
		"TRUSTED_PROXIES": {"*"}, "REDIS_REQUIRED": {"maybe"}, "DRAIN_TIME": {"5", "-1s"}, "LOG_LEVEL": {"loud"}, "LOG_FORMAT": {"xml"},
		"LISTEN_ADDR": {"8080", ":99999"}, "WEBHOOK_PATH": {"hook", "/{x}", "/healthz"}, "PUBLIC_PATH": {"https://example.com/hook"},
		"RESCUE_MAX_ENTRIES": {"0"},
	} {
		for _, value := range values {
			t.Run(name, func(t *testing.T) {
				env := map[string]string{"ALLSCALE_API_KEY": "st_key", "ALLSCALE_API_SECRET": "st_hush"}
				env[name] = value
				_, _, err := given{env: env}.load(t)
				require.ErrorContains(t, err, name, "%q", value)
				require.NotContains(t, err.Error(), "hush")
			})
		}
	}
}

func TestABadDotenvGivesItsLineAndNoSecret(t *testing.T) {
	for content, want := range map[string]string{
		"ALLSCALE_API_SECRET=st_hush #2":                          "line 2: ALLSCALE_API_SECRET has a # after a space",
		`ALLSCALE_API_SECRET="st_hush\"2"`:                        "line 2: ALLSCALE_API_SECRET has unbalanced quotes",
		"ALLSCALE_API_SECRET=\"st_hush\nRATE_LIMIT=5":             "line 2 is not NAME=value, or opens a quote",
		"ALLSCALE_API_SECRET: st_hush":                            "line 2 is not NAME=value",
		"ALLSCALE_API_SECRET=st_hush\nALLSCALE_API_SECRET=st_two": "line 3: ALLSCALE_API_SECRET is also set, to another value, on line 2",
		"ALLSCALE_API_SECRET=st_hush\xe9":                         "ALLSCALE_API_SECRET is not valid UTF-8",
	} {
		t.Run(want, func(t *testing.T) {
			_, _, err := given{files: map[string]string{".env": "ALLSCALE_API_KEY=st_key\n" + content}}.load(t)
			require.ErrorContains(t, err, want)
			require.NotContains(t, err.Error(), "hush")
		})
	}
}

const firstStore = "stores:\n  - name: eu\n    api_key: st_key_eu\n    api_secret: st_hush_eu\n"

func TestABadStoresFileGivesItsLineAndNoSecret(t *testing.T) {
	const us = "  - name: us\n    api_key: st_key_us\n"
	for rest, want := range map[string]string{
		us + "    api_secert: st_hush":    "line 7: unknown key api_secert",
		us + "    st_hush: x":             "line 7: unknown key;",
		us:                                "line 5: api_secret is missing",
		us + "    api_secret:":            "line 7: api_secret is blank",
		us + "    api_secret: “”":         "line 7: api_secret is blank",
		us + "    api_secret: st_hush #2": "line 7: api_secret has a # after a space",
		us + "    api_secret: st_x\n    api_secret_previous: #hush":     "api_secret_previous has a # after a space",
		us + "    api_secret: !hush x":                                  "line 7: api_secret starts with a symbol",
		us + "    api_secret: &hush x":                                  "line 7: api_secret starts with a symbol",
		us + "    api_secret: [hush]":                                   "line 7: api_secret starts with a symbol",
		us + "    api_secret: *hush":                                    "not valid YAML",
		us + "    api_secret: %hush":                                    "line 7: this is not valid YAML",
		us + "    api_secret: st_hush_eu":                               "line 7: a secret is shared with store eu",
		us + "    api_secret: st_hush\n    api_secret: st_hush":         "line 8: api_secret is given twice",
		us + "    api_secret: st_hush\n    signed_responses: st_hush":   "line 8: signed_responses must be",
		"  - {name: eu, api_key: st_other, api_secret: st_hush}":        "line 5: the name eu is used twice",
		"  - name: us\n    api_key: st_key_eu\n    api_secret: st_hush": "line 6: this api_key is already that of store eu",
		"  - {name: a/b, api_key: st_other, api_secret: st_hush}":       "line 5: a name is",
		"  - st_hush":         "line 5: expected `key: value`",
		"    api_token: hush": "line 5: api_token must have at least 24",
		"    api_token:":      "line 5: api_token is blank",
		"    api_token: " + signingSecret + "\n" + us + "    api_secret: hush\n    api_token: " + signingSecret: "line 9: this api_token is already that of store eu",
		"store: st_hush":              "line 5: unknown key store",
		"---\nstores: [{name: hush}]": "line 5: a second YAML document",
	} {
		t.Run(want, func(t *testing.T) {
			_, _, err := given{env: map[string]string{"STORES_FILE": "s.yaml"}, files: map[string]string{"s.yaml": firstStore + rest}}.load(t)
			require.ErrorContains(t, err, want)
			require.NotContains(t, err.Error(), "hush")
		})
	}
}

func TestStoresFileJoinsTheDefaultStore(t *testing.T) {
	t.Setenv("STORES", "some other program's")
	_, keys, err := given{
		env: map[string]string{"ALLSCALE_API_KEY": "st_key", "ALLSCALE_API_SECRET": "st_hush", "ALLSCALE_SIGNED_RESPONSES": "true"},
		files: map[string]string{".env": "STORES_FILE=s.yaml", "us": "st_hush_us\n", "s.yaml": firstStore +
			"  - {name: 007, api_key: 1e3, api_secret_file: us, api_secret_previous: 0x10, signed_responses: false}"},
	}.load(t)
	require.NoError(t, err)
	var stores []string
	for _, s := range keys.Stores {
		stores = append(stores, fmt.Sprint(s.Name, " ", s.APIKey.Reveal(), " ", s.Secret.Reveal(), " ", s.Previous.Reveal(), " ", s.SignedResponses))
	}
	require.Equal(t, []string{"default st_key st_hush  true", "eu st_key_eu st_hush_eu  true", "007 1e3 st_hush_us 0x10 false"}, stores)
}
