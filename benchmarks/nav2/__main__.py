"""Usage: python -m benchmarks.nav2 [SEED] [PART...]. Logs and plots go to build/nav2/."""

from benchmarks.report import Report, seed_and_parts

from .alone import basic_navigator, carried, dark, dead, dimmed, gazebo, goals, parked, thirty
from .beside import rescues, undisturbed
from .comparison import in_aisles, in_corridor, in_rooms, picture
from .obstacles import barred_first_drive, two_robots

PARTS = (
    *(goals, dimmed, thirty, parked, carried, dark, dead, basic_navigator, gazebo),
    *(two_robots, barred_first_drive),
    *(rescues, undisturbed),
    *(in_rooms, in_corridor, in_aisles, picture),
)

if __name__ == "__main__":
    with Report() as table:
        table.run(PARTS, seed_and_parts()[1])
