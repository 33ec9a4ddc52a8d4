// Package chaos holds the tests of pushrelay's promise. They run real relay
// processes on a real PostgreSQL, break things, and take the simulators' word for
// what was sent.
//
// By default each case is small. The long run, with the cases that need PgBouncer:
//
//	go test ./internal/testkit/chaos -tags interop -v -timeout 1h -long
package chaos
