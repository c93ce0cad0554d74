package config_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
)

func withDotenv(t *testing.T, text string) {
	t.Helper()
	_, _, _ = given{files: map[string]string{".env": text}}.load(t) // for its folder, and its empty environment
}

func TestAMisspeltSettingNamesTheOneThatWasMeant(t *testing.T) {
	for typed, meant := range map[string]string{
		"ALLOWED_CIDR": "ALLOWED_CIDRS", "ALLOWED_IPS": "ALLOWED_CIDRS", "ALLSCALE_SIGNED_RESPONSE": "ALLSCALE_SIGNED_RESPONSES", "TRUSTED_PROXY": "TRUSTED_PROXIES",
		"LISTEN_ADDRESS": "LISTEN_ADDR", "FOWARD_URL": "FORWARD_URL", "FORWARD_ULR": "FORWARD_URL", "STORE_FILE": "STORES_FILE", "RATELIMIT": "RATE_LIMIT",
		"redis_required": "REDIS_REQUIRED", "ALLSCALE_ADMIN_TOKEN": "ADMIN_TOKEN", "ALLSCALE_PREVIOUS_API_SECRET": "ALLSCALE_API_SECRET_PREVIOUS",
		"ALLSCALE_SECRET": "ALLSCALE_API_SECRET", "ALL_SCALE_API_KEY": "ALLSCALE_API_KEY", "MAX_BODY_BYTE": "MAX_BODY_BYTES",
	} {
		withDotenv(t, typed+"=hush")
		require.Contains(t, config.Misspellings(), typed+" is not a setting, and is ignored: did you mean "+meant+"?")
	}
}

func TestAShopsOwnVariablesPassInSilence(t *testing.T) {
	withDotenv(t, "")
	before := config.Misspellings()
	withDotenv(t, strings.Join(strings.Fields(`APP_TOKEN API_KEY APP_URL PUBLIC_URL PUBLIC_PORT ADMIN_EMAIL ADMIN_USER DATABASE_HOST REDIS_HOST REDIS_TLS_URL POSTGRES_URL
		POSTGRES_PASSWORD LOG_CHANNEL DATE_LIMIT FORWARD_DB_PORT STRIPE_API_SECRET WEBHOOK_URL ALLSCALE_CURRENCY ALLSCALE_RECEIVER_PORT RECEIVER_URL
		ALLOWED_HOSTS IDLE_TIMEOUT STORE_NAME DATABASE_URI DATABASE_URL`), "=x\n")+"=x")
	require.Equal(t, before, config.Misspellings())
}

func TestAMissingSettingSaysWhatWasFoundInstead(t *testing.T) {
	withDotenv(t, "POSTGRES_URL=hush\nALLSCALE_API_KEY=k\nALLSCALE_SECRET=hush\nUPSTASH_REDIS_URL=hush")
	require.Regexp(t, `^DATABASE_URL is not set; found .*POSTGRES_URL.*\n.*blank; found ALLSCALE_SECRET, but only ALLSCALE_API_SECRET is read\nREDIS_URL is wrong$`,
		config.WithLookalikes("DATABASE_URL is not set\nALLSCALE_API_SECRET is missing or blank\nREDIS_URL is wrong"))
}
