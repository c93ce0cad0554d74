package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const databaseURL = "DATABASE_URL"

func (e *exam) checkPostgres(ctx context.Context) {
	db, err := store.FromSettings(e.settings.Database, metrics.New(""))
	if err != nil {
		e.add(Fail, databaseURL, err.Error())
		return
	}
	defer db.Close()
	facts, err := db.Inspect(ctx)
	switch {
	case store.Unreachable(err):
		e.add(Fail, databaseURL, "Postgres cannot be reached: start it, or correct the host and port: "+err.Error())
		return
	case err != nil:
		e.add(Fail, databaseURL, "Postgres refuses us: correct the user, password, database or sslmode: "+err.Error())
		return
	}

	e.expect(facts.VersionNumber >= 14_0000, databaseURL, "PostgreSQL "+facts.Version,
		Fail, "PostgreSQL "+facts.Version+" is too old: upgrade to 14 or later")
	e.checkClock("Postgres's", facts.Clock)
	if facts.ReadOnly {
		e.add(Fail, databaseURL, "the database is read-only: point this at the primary, or turn off default_transaction_read_only")
	}
	if facts.Encoding != "UTF8" {
		e.add(Warn, databaseURL, "the encoding is "+facts.Encoding+", so payments with other characters are quarantined: use a UTF8 database")
	}
	e.checkDurability(facts)
	e.expect(len(facts.Denied) == 0, databaseURL, "role "+facts.Role+" has the rights that it needs", Fail,
		fmt.Sprintf("role %s lacks rights on %s: connect as the owner of the allscale schema, or GRANT them", facts.Role, strings.Join(facts.Denied, ", ")))
	e.checkSchema(ctx, db, facts)
}

func (e *exam) checkDurability(facts store.Facts) {
	e.expect(facts.Fsync, databaseURL, "commits are durable (fsync is on)",
		Fail, "fsync is off, so a power cut loses payments that were answered 200: set fsync = on")
	if !facts.FullPageWrites {
		e.add(Warn, databaseURL, "full_page_writes is off: turn it on, unless the storage never tears a page")
	}
	if facts.SynchronousCommit == "off" {
		e.add(OK, databaseURL, "synchronous_commit is off, and the receiver turns it on for its own commits")
	}
}

func (e *exam) checkSchema(ctx context.Context, db *store.DB, facts store.Facts) {
	schema, err := db.Schema(ctx)
	waiting := fmt.Sprintf("%d migration(s) are waiting", schema.Known-schema.Applied)
	switch {
	case err != nil:
		e.add(Fail, databaseURL, "the migration log cannot be read: GRANT this role SELECT on allscale.migrations: "+err.Error())
	case schema.Applied == schema.Known:
		e.add(OK, "AUTO_MIGRATE", fmt.Sprintf("all %d migrations are applied", schema.Known))
	case schema.Applied > schema.Known:
		e.add(Warn, "AUTO_MIGRATE", "the schema is newer than this binary, which still works with it: finish the upgrade")
	case !facts.CanMigrate:
		e.add(Fail, databaseURL, fmt.Sprintf("%s, and role %s may not apply them: have an administrator run CREATE SCHEMA allscale AUTHORIZATION %[2]s, "+
			"or run `receiver migrate` as the schema's owner", waiting, facts.Role))
	case e.settings.AutoMigrate:
		e.add(Warn, "AUTO_MIGRATE", waiting+": `receiver serve` applies them as it starts, or run `receiver migrate` now")
	default:
		e.add(Fail, "AUTO_MIGRATE", waiting+", and this is false: run `receiver migrate`")
	}
}
