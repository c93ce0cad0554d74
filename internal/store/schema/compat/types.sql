-- A released record_above that is running while the schema is migrated looks its type up by this name.
CREATE DOMAIN allscale.verdict AS allscale.outcome;
