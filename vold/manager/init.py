"""Asking init to start and stop services."""

import asyncio
import errno


async def tell_init(order: str) -> None:
    reader, writer = await asyncio.open_unix_connection("/dev/socket/init")
    try:
        writer.write(order.encode())
        answer = (await reader.read()).decode()
    finally:
        writer.close()
    if answer != "ok":
        raise OSError(errno.EIO, answer)
