package hasura_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// These types hold the documented keys of metadata v3 that the files use. Any
// other key, a misspelt one too, fails the load.

type object struct{ Schema, Name string }

func (o object) String() string { return o.Schema + "." + o.Name }

type source struct {
	Name, Kind, Tables, Functions string
	Configuration                 struct {
		ConnectionInfo struct {
			DatabaseURL           map[string]string `yaml:"database_url"`
			IsolationLevel        string            `yaml:"isolation_level"`
			UsePreparedStatements bool              `yaml:"use_prepared_statements"`
		} `yaml:"connection_info"`
	}
}

type table struct {
	Table    object
	Computed []computedField `yaml:"computed_fields"`
	Objects  []relationship  `yaml:"object_relationships"`
	Arrays   []relationship  `yaml:"array_relationships"`
	Insert   []permission    `yaml:"insert_permissions"`
	Select   []permission    `yaml:"select_permissions"`
	Update   []permission    `yaml:"update_permissions"`
	Delete   []permission    `yaml:"delete_permissions"`
	Triggers []trigger       `yaml:"event_triggers"`
}

type computedField struct {
	Name       string
	Definition struct {
		Function        object
		SessionArgument string `yaml:"session_argument"`
	}
}

type relationship struct {
	Name  string
	Using struct {
		Manual struct {
			Remote  object            `yaml:"remote_table"`
			Mapping map[string]string `yaml:"column_mapping"`
		} `yaml:"manual_configuration"`
	}
}

type permission struct {
	Role       string
	Permission struct {
		Columns           []string
		Set               map[string]string
		Filter, Check     map[string]map[string]yaml.Node
		AllowAggregations bool `yaml:"allow_aggregations"`
	}
}

type trigger struct {
	Name       string
	Definition struct {
		EnableManual bool `yaml:"enable_manual"`
		Insert       *struct {
			Columns string
			Payload []string
		}
		Update *struct{ Columns []string }
	}
	Retry struct {
		Count    int `yaml:"num_retries"`
		Interval int `yaml:"interval_sec"`
		Timeout  int `yaml:"timeout_sec"`
	} `yaml:"retry_conf"`
	WebhookFromEnv string `yaml:"webhook_from_env"`
	Headers        []header
	Transform      *struct {
		Version int
		Engine  string `yaml:"template_engine"`
		Method  string
		Body    struct{ Action, Template string }
	} `yaml:"request_transform"`
}

type header struct {
	Name    string
	FromEnv string `yaml:"value_from_env"`
}

type function struct {
	Function      object
	Configuration struct {
		ExposedAs       string `yaml:"exposed_as"`
		SessionArgument string `yaml:"session_argument"`
	}
	Permissions []struct{ Role string }
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func load[T any](t *testing.T, path string) (value T) {
	t.Helper()
	decoder := yaml.NewDecoder(strings.NewReader(read(t, path)))
	decoder.KnownFields(true)
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	return value
}

func included(t *testing.T, from, directive string) string {
	t.Helper()
	path, ok := strings.CutPrefix(directive, "!include ")
	if !ok {
		t.Fatalf("%s: %q is no include", from, directive)
	}
	return filepath.Join(filepath.Dir(from), path)
}

func loadList[T any](t *testing.T, from, directive string) (values []T) {
	t.Helper()
	list := included(t, from, directive)
	for _, entry := range load[[]string](t, list) {
		values = append(values, load[T](t, included(t, list, entry)))
	}
	return values
}

// loadMetadata follows the files from config.yaml, as Hasura's CLI does.
func loadMetadata(t *testing.T) ([]table, []function) {
	t.Helper()
	config := load[map[string]string](t, "config.yaml")
	root := config["metadata_directory"]
	if config["version"] != "3" || load[map[string]int](t, filepath.Join(root, "version.yaml"))["version"] != 3 {
		t.Fatal("the config and the metadata must be of version 3")
	}
	path := filepath.Join(root, "databases", "databases.yaml")
	db := load[[]source](t, path)[0]
	if url := db.Configuration.ConnectionInfo.DatabaseURL; url["from_env"] != "HASURA_GRAPHQL_DATABASE_URL" {
		t.Fatalf("the database's URL comes from %v", url)
	}
	tables, functions := loadList[table](t, path, db.Tables), loadList[function](t, path, db.Functions)
	files, err := filepath.Glob(filepath.Join(root, "databases", "default", "*", "public_*.yaml"))
	if err != nil || len(files) == 0 || len(tables)+len(functions) != len(files) {
		t.Fatalf("got %d tables and %d functions from %d files: %v", len(tables), len(functions), len(files), err)
	}
	return tables, functions
}
