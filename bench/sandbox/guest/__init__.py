"""The code that runs inside a sandbox. Standard library only, Python 3.8 or later.

Four kinds of process share a sandbox:

- the supervisor, process 1, which starts the next two and ends the sandbox if the examiner is lost;
- the examiner, which reads jobs and writes verdicts, and runs a job's own code only in a fork;
- fork servers, which never read a job, and each of which has imported some set of libraries;
- a candidate, forked by a server for one attempt, which runs the model's code.

Because a server's memory holds no job, neither does a candidate's.
"""
