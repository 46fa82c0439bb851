"""The usual home-made `/run_code`: a new interpreter for each request, with no isolation."""

import asyncio
import socket
import sys
import tempfile
from asyncio.subprocess import PIPE

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Program(BaseModel):
    code: str


@app.post("/run_code")
async def run_code(program: Program) -> dict[str, str]:
    with tempfile.NamedTemporaryFile("w", suffix=".py") as file:
        file.write(program.code)
        file.flush()
        process = await asyncio.create_subprocess_exec(
            sys.argv[1], file.name, stdout=PIPE, stderr=PIPE
        )
        stdout, _ = await process.communicate()
    return {"status": "Failed" if process.returncode else "Success", "stdout": stdout.decode()}


if __name__ == "__main__":
    listener = socket.socket(proto=socket.IPPROTO_TCP)
    listener.bind(("127.0.0.1", 0))
    listener.listen(128)
    print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])
