// Package query holds the SQL of the HTTP API, the console, the metrics and the
// commands: it reads, searches, counts, inserts, re-queues and cancels.
//
// A function that takes a [Tx] is for pages and metrics, which must be quick on
// an outbox of any size: it walks an index and stops at a limit. A function that
// takes a pool is a whole operation, and opens the transactions that it needs.
package query
