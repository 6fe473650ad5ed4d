import gc
import threading

from gridloop.opendss import engine


def test_an_engine_collected_on_another_thread_is_freed_by_its_own():
    held = [engine.new_engine()]
    collector = threading.Thread(target=lambda: (held.clear(), gc.collect()))
    collector.start()
    collector.join()
    assert engine._left_for[threading.current_thread()]
    engine.new_engine().Command("new circuit.next")
    assert not engine._left_for[threading.current_thread()]
