"""A real transmitter, the air and real receivers, as steps from arrays to arrays.

``link`` lists the steps in order. ``signals`` describes the arrays that pass between them.
"""
