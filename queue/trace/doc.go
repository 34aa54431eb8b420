// Package trace reads a log of requests as a stream of jobs.
//
// A log is a table (CSV, TSV and their kin), JSON Lines or text, plain or gzipped,
// in any usual encoding. A [Format] names the tool that wrote it, or its columns.
// What the log leaves open, such as whether day or month comes first, is asked for
// and never guessed. Rows that cannot be read are counted and reported.
package trace
