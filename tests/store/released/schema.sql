PRAGMA user_version = 1;
CREATE TABLE run (
	id VARCHAR NOT NULL,
	created_at VARCHAR NOT NULL,
	model TEXT NOT NULL,
	status VARCHAR NOT NULL,
	seconds FLOAT NOT NULL,
	config TEXT NOT NULL,
	model_identity TEXT NOT NULL,
	versions TEXT NOT NULL,
	notes TEXT NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE benchmark (
	name VARCHAR NOT NULL,
	position INTEGER NOT NULL,
	aggregation VARCHAR NOT NULL,
	dataset_hashes TEXT NOT NULL,
	notes TEXT NOT NULL,
	grading INTEGER,
	report TEXT,
	PRIMARY KEY (name)
);
CREATE TABLE problem (
	id INTEGER NOT NULL,
	benchmark VARCHAR NOT NULL,
	subset TEXT NOT NULL,
	problem_id TEXT NOT NULL,
	position INTEGER NOT NULL,
	repeats INTEGER NOT NULL,
	question TEXT NOT NULL,
	prompt TEXT NOT NULL,
	target TEXT NOT NULL,
	choices TEXT,
	tools TEXT,
	subset_key TEXT,
	details TEXT NOT NULL,
	PRIMARY KEY (id),
	FOREIGN KEY(benchmark) REFERENCES benchmark (name)
);
CREATE INDEX ix_problem_problem_id ON problem (problem_id);
CREATE TABLE grading (
	id INTEGER NOT NULL,
	benchmark VARCHAR NOT NULL,
	settings TEXT NOT NULL,
	sandbox TEXT,
	started_at VARCHAR NOT NULL,
	PRIMARY KEY (id),
	FOREIGN KEY(benchmark) REFERENCES benchmark (name)
);
CREATE TABLE reply (
	problem INTEGER NOT NULL,
	repeat INTEGER NOT NULL,
	seed INTEGER NOT NULL,
	created_at VARCHAR NOT NULL,
	finished BOOLEAN NOT NULL,
	error TEXT,
	stop_reason TEXT,
	input_tokens INTEGER,
	output_tokens INTEGER,
	seconds FLOAT,
	text TEXT,
	reasoning TEXT,
	transcript TEXT,
	details TEXT,
	PRIMARY KEY (problem, repeat),
	FOREIGN KEY(problem) REFERENCES problem (id)
);
CREATE TABLE review (
	grading INTEGER NOT NULL,
	problem INTEGER NOT NULL,
	repeat INTEGER NOT NULL,
	outcome VARCHAR NOT NULL,
	scores TEXT NOT NULL,
	vote TEXT,
	extracted TEXT NOT NULL,
	explanation TEXT NOT NULL,
	details TEXT NOT NULL,
	PRIMARY KEY (grading, problem, repeat),
	FOREIGN KEY(grading) REFERENCES grading (id),
	FOREIGN KEY(problem) REFERENCES problem (id)
);
CREATE VIEW attempt AS
SELECT problem.benchmark, problem.subset, problem.problem_id, reply.repeat,
       CASE WHEN reply.error IS NOT NULL THEN 'error' ELSE review.outcome END AS outcome,
       review.scores, reply.text AS reply, review.extracted,
       coalesce(reply.error, review.explanation) AS explanation,
       reply.stop_reason, reply.input_tokens, reply.output_tokens, reply.seconds
FROM reply
JOIN problem ON problem.id = reply.problem
JOIN benchmark ON benchmark.name = problem.benchmark
LEFT JOIN review ON review.grading = benchmark.grading
    AND review.problem = reply.problem AND review.repeat = reply.repeat;
