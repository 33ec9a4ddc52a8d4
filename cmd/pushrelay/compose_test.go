package main

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func readFromRoot(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("..", "..", name))
	check(t, err)
	return string(content)
}

// loadCompose reads docker-compose.yml as Docker does, beside a .env unless that is empty.
func loadCompose(t *testing.T, dotEnv string, profiles ...string) types.Services {
	t.Helper()
	sh := newShell(t)
	if dotEnv != "" {
		sh.write(".env", dotEnv)
	}
	options, err := cli.NewProjectOptions([]string{sh.write("docker-compose.yml", readFromRoot(t, "docker-compose.yml"))},
		cli.WithWorkingDirectory(sh.dir), cli.WithEnvFiles(), cli.WithDotEnv, cli.WithProfiles(profiles))
	check(t, err)
	project, err := options.LoadProject(t.Context())
	check(t, err)
	return project.Services
}

func TestComposeFile(t *testing.T) {
	t.Parallel()
	equal(t, "services without the profile", len(loadCompose(t, "")), 3)
	services := loadCompose(t, "PUSH_API_TOKEN=secret\nPOSTGRES_PASSWORD=word\n", "hasura")
	for name, service := range services {
		for _, port := range service.Ports {
			equal(t, name+"'s interface", port.HostIP, "127.0.0.1")
		}
		if service.Build != nil {
			contains(t, readFromRoot(t, service.Build.Dockerfile), "HEALTHCHECK", "USER 65532")
		}
	}
	postgres, relay, hasura := services["postgres"].Environment, services["relay"].Environment, services["hasura"].Environment
	database, err := url.Parse(*relay["DATABASE_URL"])
	check(t, err)
	equal(t, "login", database.User.String()+database.Path, *postgres["POSTGRES_USER"]+":"+*postgres["POSTGRES_PASSWORD"]+"/"+*postgres["POSTGRES_DB"])
	equal(t, "Hasura's database", *hasura["HASURA_GRAPHQL_DATABASE_URL"], *relay["DATABASE_URL"])
	equal(t, "Hasura's token", *hasura["PUSH_DISPATCH_AUTHORIZATION"], "Bearer "+*relay["PUSH_API_TOKEN"])

	metadata := readFromRoot(t, "hasura/metadata/databases/databases.yaml") +
		readFromRoot(t, "hasura/metadata/databases/default/tables/public_push_outbox.yaml")
	needed := regexp.MustCompile(`from_env: (\w+)`).FindAllStringSubmatch(metadata, -1)
	equal(t, "variables in the metadata", len(needed), 3)
	for _, variable := range needed {
		equal(t, variable[1]+" is set", hasura[variable[1]] != nil, true)
	}
}

// TestComposeServicesWork runs the services' own commands and variables, with
// loopback and a folder in place of the containers' network and volume.
func TestComposeServicesWork(t *testing.T) {
	t.Parallel()
	example := readFromRoot(t, ".env.example")
	db := pgtest.Empty(t)
	sh := newShell(t)
	local := func(args []string) []string {
		toHere := strings.NewReplacer("/simulators", filepath.Join(sh.dir, "volume"), "0.0.0.0", "127.0.0.1", "8440", "0", "simulators", "localhost")
		return strings.Split(toHere.Replace(strings.Join(args, "\n")), "\n")
	}
	startRelay := func(dotEnv string) *process {
		service := loadCompose(t, dotEnv+"PUSH_API_TOKEN="+apiToken)["relay"]
		container := sh
		for name, value := range service.Environment {
			container = container.with(name + "=" + *value)
		}
		relay := container.with("DATABASE_URL="+db.URL, "PUSH_HTTP_ADDR=127.0.0.1:0").start(local(service.Command)...)
		relay.await("relay started")
		lacks(t, relay.stderr.String(), "is not a setting")
		call(t, http.MethodPost, relay.httpAddr()+"/push/send", `{"platform": "ios", "title": "Hi", "device_token": "`+apnstest.Token+`"}`, http.StatusAccepted)
		awaitAllFinal(t, db)
		return relay
	}

	service := loadCompose(t, example)["simulators"]
	health := local(service.HealthCheck.Test[2:])
	sh.start(health...).ends(exitFailure)
	simulators := sh.start(local(service.Command)...)
	simulators.await("simulators are ready")
	sh.ok(health...)
	contains(t, startRelay(example).stop().stderr.String(), "SIMULATED")

	withKeys, server := newShell(t).withAPNs()
	for _, variable := range withKeys.env {
		switch name, value, _ := strings.Cut(variable, "="); {
		case name == "PUSH_APNS_KEY_PEM":
			example += name + "=" + base64.StdEncoding.EncodeToString([]byte(value)) + "\n"
		case strings.HasPrefix(name, "PUSH_"):
			example += variable + "\n"
		}
	}
	lacks(t, startRelay(example).stop().stderr.String(), "SIMULATED")
	equal(t, "pushes with the real key", server.Accepted(), 1)
	equal(t, "simulated pushes", strings.Count(simulators.stop().stdout.String(), "\n# apns "), 1)
}
