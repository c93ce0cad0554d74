package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"strings"
)

const (
	schemaFolder = "internal/store/schema"
	// releasedSums lists the released migrations, as sha256sum prints them.
	releasedSums = "migrations/released.sum"

	beginCopy = "-- BEGIN COPY OF "
	endCopy   = "-- END COPY\n"
)

var (
	copyOfFile  = regexp.MustCompile(`(?ms)^` + beginCopy + `(\S+)\n.*?^` + endCopy)
	commentLine = regexp.MustCompile(`(?m)^ *--.*\n`)
	revocation  = regexp.MustCompile(`(?m)^REVOKE [^;]*;\n`)
	replaceable = regexp.MustCompile(`(?m)^CREATE (FUNCTION|VIEW|TRIGGER) `)
)

// migrations fills in each unreleased migration, and fails if a released one was edited.
func migrations(repository fs.FS) (map[string]string, error) {
	sums, err := fs.ReadFile(repository, releasedSums)
	if err != nil {
		return nil, err
	}
	names, err := fs.Glob(repository, "migrations/*.sql")
	if err != nil {
		return nil, err
	}
	files := map[string]string{}
	for _, name := range names {
		content, err := fs.ReadFile(repository, name)
		if err != nil {
			return nil, err
		}
		base := path.Base(name)
		switch {
		case !strings.Contains(string(sums), base):
			files[name], err = fillCopies(repository, string(content))
		case !strings.Contains(string(sums), fmt.Sprintf("%x  %s", sha256.Sum256(content), base)):
			err = errors.New("it is released, and must not be edited: put the change in a new migration")
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return files, nil
}

// fillCopies puts today's text of a schema file between each pair of marks that names it.
func fillCopies(repository fs.FS, migration string) (filled string, err error) {
	if strings.Count(migration, beginCopy) != strings.Count(migration, endCopy) {
		return "", fmt.Errorf("each %q line needs one %q line after it", strings.TrimSpace(beginCopy), strings.TrimSpace(endCopy))
	}
	filled = copyOfFile.ReplaceAllStringFunc(migration, func(marked string) string {
		name := copyOfFile.FindStringSubmatch(marked)[1]
		source, readErr := fs.ReadFile(repository, path.Join(schemaFolder, name))
		err = errors.Join(err, readErr)
		return beginCopy + name + "\n" + asMigration(string(source)) + endCopy
	})
	return filled, err
}

// asMigration leaves the comments to the schema file, and keeps goose from splitting a function at its semicolons.
//
// It also leaves out each REVOKE, so that a function which is replaced keeps the rights that its operator
// has granted. For a new function the migration calls restrict_to_receivers.
func asMigration(source string) string {
	sql := commentLine.ReplaceAllString(source, "")
	sql = revocation.ReplaceAllString(sql, "")
	sql = replaceable.ReplaceAllString(sql, "CREATE OR REPLACE $1 ")
	return "-- +goose StatementBegin\n" + strings.TrimSpace(sql) + "\n-- +goose StatementEnd\n"
}
