"""python -m ppls_nb course FOLDER"""

import argparse
import sys

from .support.course_files import copy_course
from .support.messages import held_warnings

parser = argparse.ArgumentParser(prog="python -m ppls_nb")
course = parser.add_subparsers(required=True, metavar="command").add_parser(
    "course", help="write the course to a folder, and overwrite nothing"
)
course.add_argument("folder")
try:
    with held_warnings() as warnings:
        start = copy_course(parser.parse_args().folder)
except (ValueError, OSError) as error:
    sys.exit(str(error))
for warning in warnings:
    print(warning, file=sys.stderr)
print(f'The course is ready. Open it with: jupyter lab "{start.parents[1]}"')
print(f"Then start from {start.relative_to(start.parents[1])}.")
