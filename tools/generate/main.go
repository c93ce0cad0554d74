// Command generate rewrites the files that are made from others: the migrations that are not yet
// released, and the manual's table of cases. `make generate` runs it, and a test fails until it has.
package main

import (
	"fmt"
	"os"
	"path/filepath"
)

func main() {
	if err := run("."); err != nil {
		fmt.Fprintln(os.Stderr, "generate:", err)
		os.Exit(1)
	}
}

func run(root string) error {
	files, err := generate(root)
	if err != nil {
		return err
	}
	for path, content := range files {
		if err := os.WriteFile(filepath.Join(root, path), []byte(content), 0o600); err != nil {
			return err
		}
	}
	return nil
}

// generate returns what each file should hold, by its path in the repository.
func generate(root string) (map[string]string, error) {
	repository := os.DirFS(root)
	files, err := migrations(repository)
	if err != nil {
		return nil, err
	}
	files[casesPage], err = withTableOfCases(repository)
	return files, err
}
