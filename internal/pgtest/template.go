package pgtest

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// template is the data folder that initdb made for the first Server. Writing a copy takes
// about a tenth of initdb's time. It is kept in memory, so no file outlives its test.
var template struct {
	once    sync.Once
	entries []entry // each folder comes before what it holds
	err     error
}

type entry struct {
	path     string
	isFolder bool
	content  []byte
}

// copyTemplate gives s a new data folder.
func (s *Server) copyTemplate() error {
	owner := serverUser(s.t)
	template.once.Do(func() { template.entries, template.err = s.makeTemplate() })
	if template.err != nil {
		return template.err
	}
	for _, e := range template.entries {
		path := filepath.Join(s.dir, "data", e.path)
		if err := e.writeTo(path); err != nil {
			return err
		}
		if err := owner.own(path); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) makeTemplate() ([]entry, error) {
	initdb := s.command(s.bin+"/initdb", "-D", "template", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w\n%s", err, out)
	}
	var entries []entry
	folder := os.DirFS(filepath.Join(s.dir, "template"))
	err := fs.WalkDir(folder, ".", func(path string, found fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		e := entry{path: path, isFolder: found.IsDir()}
		if !e.isFolder {
			e.content, err = fs.ReadFile(folder, path)
		}
		entries = append(entries, e)
		return err
	})
	return entries, err
}

func (e entry) writeTo(path string) error {
	if e.isFolder {
		return os.Mkdir(path, 0o700)
	}
	return os.WriteFile(path, e.content, 0o600)
}
