package machinecli

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/internal/dotenv"
)

// loadVariables adds the variables of .env to the environment, and sets up the log.
// They go into the environment itself, because the service's own code, Go's HTTP
// client and the database drivers all read that. A variable that is already set wins.
func (a *app) loadVariables() error {
	v := a.vars
	assignments, err := readDotenv(filepath.Join(a.dir, ".env"))
	v.add(err)
	for _, assignment := range assignments {
		v.dotenv[assignment.Name] = assignment.Value
	}
	for name, value := range v.dotenv {
		if !v.isSet(name) {
			v.add(a.environment.Set(name, value))
		}
	}

	switch strings.ToLower(v.Text("LOG_FORMAT")) {
	case "", "text":
	case "json":
		a.setLog(slog.New(slog.NewJSONHandler(a.stderr, nil)))
	default:
		v.mistake("LOG_FORMAT must be text or json")
	}
	for _, assignment := range assignments {
		if assignment.Unexpanded {
			a.log().Warn(fmt.Sprintf(".env: line %d has a ${…}, which only compose expands: write the value itself, or put it in single quotes", assignment.Line), "variable", assignment.Name)
		}
	}
	return v.Err()
}

func readDotenv(path string) ([]dotenv.Variable, error) {
	if info, err := os.Stat(path); err != nil || info.IsDir() {
		return nil, nil //nolint:nilerr // the file is optional
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	assignments, err := dotenv.Parse(data)
	if err != nil {
		return nil, fmt.Errorf(".env: %w", err)
	}
	return assignments, nil
}
