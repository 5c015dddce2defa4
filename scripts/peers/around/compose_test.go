package around

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"
)

// loadCompose reads the compose file with the library that current Compose uses.
// With lines, there is a .env: the example, with those added.
func loadCompose(t *testing.T, lines ...string) *types.Project {
	return loadComposeWith(t, map[string]string{}, lines...)
}

// loadComposeWith is loadCompose with more files in the folder, by name.
func loadComposeWith(t *testing.T, files map[string]string, lines ...string) *types.Project {
	dir := t.TempDir()
	for _, name := range []string{"docker-compose.yml", ".env.example"} {
		files[name] = string(must(os.ReadFile(root + name)))
	}
	if len(lines) > 0 {
		files[".env"] = files[".env.example"] + strings.Join(lines, "\n")
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	options := must(cli.NewProjectOptions(nil, cli.WithWorkingDirectory(dir), cli.WithDefaultConfigPath, cli.WithName("test"), cli.WithEnvFiles(), cli.WithDotEnv))
	return must(options.LoadProject(t.Context()))
}

func TestTheComposeFileIsValidAndPublishesOnlyTheAPIAndItsPageOnLoopback(t *testing.T) {
	project := loadCompose(t)
	if got := strings.Join(project.ServiceNames(), " "); got != "api-1 api-2 issuer redis scheduler" {
		t.Errorf("got services %s", got)
	}
	for name, service := range project.Services {
		if service.HealthCheck == nil || (len(service.Ports) > 0) != (name == "api-1") {
			t.Errorf("%s has health check %v and ports %v", name, service.HealthCheck, service.Ports)
		}
		if service.ReadOnly && !slices.Contains(service.Tmpfs, "/tmp") {
			t.Errorf("%s has no temp folder that it can write to", name)
		}
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" || (port.Published != "3000" && port.Published != "3090") {
				t.Errorf("%s publishes %+v", name, port)
			}
		}
		for dependency, on := range service.DependsOn {
			if on.Condition != types.ServiceConditionHealthy {
				t.Errorf("%s does not wait for %s to be healthy", name, dependency)
			}
		}
	}
}

func TestEachSecretReachesOnlyTheServicesThatNeedIt(t *testing.T) {
	project := loadCompose(t, "CLERK_SECRET_KEY=sk_1", "CLERK_MACHINE_SECRET_KEY=ak_scheduler", "API_MACHINE_SECRET_KEY=ak_api",
		"DATABASE_URL=mine", "CRON_OPERATORS=mch_op", "CLERK_MACHINE_SECRET_KEY_FILE=/host", "CRON_STORE_URL=sqlite:host", "ADDR=host",
		"API_STORE_URL=postgres://api", "REDIS_URL=redis://host", "CRON_STORE_URL_FILE=/host", "REDIS_URL_FILE=/host")
	for secret, want := range map[string]string{
		"sk_1": "api-1 api-2", "ak_api": "api-1 api-2", "ak_scheduler": "scheduler",
		"mine": "api-1 api-2", "mch_op": "api-1 api-2", "/host": "", "sqlite:host": "", "host": "",
		"postgres://api": "api-1 api-2", "redis://host": "",
	} {
		var holders []string
		for _, name := range project.ServiceNames() {
			for _, value := range project.Services[name].Environment {
				if *value == secret {
					holders = append(holders, name)
				}
			}
		}
		if got := strings.Join(slices.Compact(holders), " "); got != want {
			t.Errorf("%s reaches %q, want %q", secret, got, want)
		}
	}
}

func TestTheStoreIsComposesRedisUnlessAPIStoreURLIsSet(t *testing.T) {
	for _, tc := range []struct{ line, want string }{
		{line: "CRON_STORE_URL=sqlite:host", want: "redis://redis:6379"},
		{line: "API_STORE_URL=", want: "redis://redis:6379"},
		{line: "API_STORE_URL=postgres://api", want: "postgres://api"},
	} {
		env := loadCompose(t, tc.line).Services["api-2"].Environment
		if *env["CRON_STORE_URL"] != tc.want || *env["REDIS_URL"] != "" {
			t.Errorf("%s: CRON_STORE_URL is %q, and REDIS_URL %q", tc.line, *env["CRON_STORE_URL"], *env["REDIS_URL"])
		}
	}
}

func TestTheStartersREADMEPutsTheStoreAndTheJobsDataInOnePostgres(t *testing.T) {
	readme := string(must(os.ReadFile(root + "scripts/lib/starter-readme.md")))
	project := loadComposeWith(t, map[string]string{"docker-compose.override.yml": codeBlocks(readme, "yaml")[0]}, codeBlocks(readme, "dotenv")[0])
	postgres := project.Services["postgres"]
	if len(postgres.Ports) > 0 || len(postgres.Volumes) != 1 || postgres.HealthCheck == nil {
		t.Errorf("postgres has ports %v, volumes %v and health check %v", postgres.Ports, postgres.Volumes, postgres.HealthCheck)
	}
	for _, name := range []string{"api-1", "api-2"} {
		api := project.Services[name]
		store := must(url.Parse(*api.Environment["CRON_STORE_URL"]))
		password, _ := store.User.Password()
		if store.Host != postgres.Name || password != *postgres.Environment["POSTGRES_PASSWORD"] || store.String() != *api.Environment["DATABASE_URL"] {
			t.Errorf("%s has its store at %s, and its data at %s", name, store, *api.Environment["DATABASE_URL"])
		}
		for _, dependency := range []string{"postgres", "issuer"} {
			if api.DependsOn[dependency].Condition != types.ServiceConditionHealthy {
				t.Errorf("%s does not wait for %s to be healthy", name, dependency)
			}
		}
	}
}
